#include <gnuradio/multipath/mapping/radar.h>

#include <Eigen/LU>

#include <algorithm>
#include <array>

namespace gr::multipath::mapping {
namespace {

// On ray-traced streets a wall in sight is listed in about this share of the frames, and is in sight in about
// this share of the blocks.
constexpr double kListed = 0.6, kInSight = 0.2;
constexpr double kFreedom = 4;   // of Student's t; an echo that is several rays errs far more than it says
constexpr double kGate = 6;      // deviations in length, beyond which an echo adds nothing
constexpr double kShortest = 15; // metres of excess, below which a frame cannot show an echo
constexpr double kWrongAngles = 0.1; // the share of the angles that say nothing
constexpr int kBearings = 36;        // around an echo's ellipse
constexpr double kSteadyS = 6,
                 kFastest = 50; // for which a vehicle keeps its velocity, and in metres a second
constexpr double kSpeedsTried[] = {-18, -8, 0, 8, 18};
constexpr int kVehiclesRefined = 8;
constexpr int kMostSteps = 8;
constexpr double kSettled = 0.3; // nats
constexpr double kNudge = 0.01;  // metres, for the derivatives

double dot(Complex a, Complex b) {
    return a.real() * b.real() + a.imag() * b.imag();
}

double length_of(Complex a) {
    return std::sqrt(std::norm(a)) + 1e-9;
}

Complex normal_of(const Reflector& reflector) {
    return reflector.is_wall ? std::polar(1.0, reflector.first) : 0;
}

} // namespace

Radar::Radar(std::vector<Look> looks, std::vector<Echo> given)
    : echoes(std::move(given)), looks_(std::move(looks)) {
    for (const Look& look : looks_) {
        const Complex between = look.sender - look.receiver;
        const double length = length_of(between);
        look_of_.insert(look_of_.end(), look.echoes, int(direct_.size()));
        direct_.push_back({length, dot(between, look.sender_velocity - look.receiver_velocity) / length});
    }
}

Complex Radar::place_of(const Reflector& point, int look) const {
    return Complex(point.first, point.second) + point.velocity * (looks_[look].time - point.time.value_or(0));
}

Reflector Radar::point_on_ellipse(int echo, double angle) const {
    const Look& look = looks_[look_of_[echo]];
    const double direct = direct_[look_of_[echo]].length, length = direct + echoes[echo].excess;
    const Complex around(length * std::cos(angle),
                         std::sqrt(length * length - direct * direct) * std::sin(angle));
    const Complex place =
        (look.sender + look.receiver + (look.sender - look.receiver) / direct * around) / 2.0;
    return {false, place.real(), place.imag()};
}

double Radar::excess_of(const Reflector& reflector, Complex normal, int index) const {
    const Look& look = looks_[index];
    const double direct = direct_[index].length;
    if (!reflector.is_wall) {
        if (reflector.time && std::abs(look.time - *reflector.time) > kSteadyS)
            return 0;
        const Complex place = place_of(reflector, index);
        return length_of(place - look.sender) + length_of(place - look.receiver) - direct;
    }
    const double a = reflector.second - dot(normal, look.sender),
                 b = reflector.second - dot(normal, look.receiver);
    return a > 0 && b > 0 ? std::sqrt(direct * direct + 4 * a * b) - direct : 0;
}

Radar::Prediction Radar::predict(const Reflector& reflector, Complex normal, int index) const {
    const Look& look = looks_[index];
    const auto [direct, direct_rate] = direct_[index];
    if (!reflector.is_wall) {
        const Complex place = place_of(reflector, index), in = look.sender - place,
                      out = look.receiver - place;
        const double first = length_of(in), second = length_of(out);
        const double rate = dot(in, look.sender_velocity - reflector.velocity) / first +
                            dot(out, look.receiver_velocity - reflector.velocity) / second;
        return {first + second - direct, rate - direct_rate, place};
    }
    const double a = std::max(reflector.second - dot(normal, look.sender), 1e-6),
                 b = std::max(reflector.second - dot(normal, look.receiver), 1e-6);
    const double length = std::sqrt(direct * direct + 4 * a * b);
    const double closing = b * dot(normal, look.sender_velocity) + a * dot(normal, look.receiver_velocity);
    return {length - direct, (direct * direct_rate - 2 * closing) / length - direct_rate,
            (b * look.sender + a * look.receiver + 2 * a * b * normal) / (a + b)};
}

Eigen::Vector3d Radar::errors(const Prediction& predicted, const Echo& echo, int index) const {
    Eigen::Vector3d errors{(echo.excess - predicted.excess) / echo.excess_std,
                           (echo.rate - predicted.rate) / echo.rate_std, 0};
    if (!std::isnan(echo.sine)) {
        const Look& look = looks_[index];
        const Complex bearing = predicted.bounce - look.receiver;
        const double sine = dot(look.axis, bearing / length_of(bearing) -
                                               (look.sender - look.receiver) / direct_[index].length);
        errors[2] = std::remainder(echo.sine - sine, echo.period) / echo.sine_std;
    }
    return errors;
}

void Radar::add_seeds(int index, std::vector<Reflector>& seeds) const {
    const Echo& echo = echoes[index];
    const int at = look_of_[index];
    const Look& look = looks_[at];
    const auto point_at = [&](double turn) { return point_on_ellipse(index, 2 * kPi * turn / kBearings); };
    std::array<double, kBearings> error;
    for (int turn = 0; turn < kBearings; ++turn)
        error[turn] = errors(predict(point_at(turn), 0, at), echo, at)[1];
    for (int turn = 0; turn < kBearings; ++turn) {
        const double before = error[(turn + kBearings - 1) % kBearings], own = error[turn],
                     after = error[(turn + 1) % kBearings];
        // Noise may put a rate just beyond all that the ellipse has, and then the nearest serves.
        const bool crosses = own * after < 0,
                   touches =
                       own * before > 0 && std::abs(own) < std::min({std::abs(before), std::abs(after), 2.0});
        if (!crosses && !touches)
            continue;
        const Reflector point = point_at(turn + (crosses ? own / (own - after) : 0));
        const Complex place(point.first, point.second), in = place - look.sender, out = place - look.receiver;
        const Complex normal = in / length_of(in) + out / length_of(out);
        seeds.push_back(point);
        seeds.push_back({true, std::arg(normal), dot(normal, place) / length_of(normal)});
    }
}

Reflector Radar::best_vehicle(const std::vector<int>& given) const {
    std::vector<std::pair<double, Reflector>> tried;
    for (int index : given) {
        const int at = look_of_[index];
        for (int turn = 0; turn < kBearings; ++turn) {
            // The echo's rate gives the velocity across the ellipse. That along it is tried.
            Reflector vehicle = point_on_ellipse(index, 2 * kPi * turn / kBearings);
            vehicle.time = looks_[at].time;
            const Complex in = place_of(vehicle, at) - looks_[at].sender,
                          out = place_of(vehicle, at) - looks_[at].receiver;
            const Complex across = in / length_of(in) + out / length_of(out);
            const double speed = (echoes[index].rate - predict(vehicle, 0, at).rate) / length_of(across);
            for (double along : kSpeedsTried) {
                vehicle.velocity = Complex(speed, along) * across / length_of(across);
                if (std::abs(speed) < kFastest)
                    tried.emplace_back(evidence(vehicle), vehicle);
            }
        }
    }
    const auto is_better = [](const auto& a, const auto& b) { return a.first > b.first; };
    std::sort(tried.begin(), tried.end(), is_better);
    tried.resize(kVehiclesRefined, {0, Reflector{false, 0, 0}});
    for (auto& [reached, vehicle] : tried)
        reached = vehicle.time ? refine(vehicle) : 0;
    return std::min_element(tried.begin(), tried.end(), is_better)->second;
}

double Radar::evidence(const Reflector& reflector, std::vector<Hit>* hits) const {
    const Complex normal = normal_of(reflector);
    double total = 0, ratio = 1;
    size_t first_hit = 0;
    for (int index = 0; index < int(looks_.size()); ++index) {
        const Look& look = looks_[index];
        if (const double excess = excess_of(reflector, normal, index); excess > kShortest) {
            double sum = 1 - kListed, best = 0;
            int likeliest = 0;
            for (int at = look.first_echo; at < look.first_echo + look.echoes; ++at) {
                const Echo& echo = echoes[at];
                if (!echo.is_free || std::abs(echo.excess - excess) > kGate * echo.excess_std)
                    continue;
                const Eigen::Vector3d error = errors(predict(reflector, normal, index), echo, index);
                const double t = 1 + error.head<2>().squaredNorm() / kFreedom, in_sine = error[2];
                double odds =
                    kListed / (2 * kPi * echo.excess_std * echo.rate_std * echo.clutter * t * t * t);
                if (!std::isnan(echo.sine))
                    odds *=
                        kWrongAngles + (1 - kWrongAngles) * std::exp(-in_sine * in_sine / 2) *
                                           std::max(1.0, echo.period / (std::sqrt(2 * kPi) * echo.sine_std));
                sum += odds;
                if (odds > best)
                    best = odds, likeliest = at;
            }
            ratio *= sum;
            if (hits && best > 0.1 * sum)
                hits->push_back({likeliest, best / sum, std::log(sum)});
        }
        if (index + 1 == int(looks_.size()) || looks_[index + 1].block != look.block) {
            // Where it is surely out of sight, the block has nothing to say against it.
            const double odds = kInSight / (1 - kInSight) * ratio;
            total += odds > 0.3 ? std::max(0.0, std::log((1 - kInSight) * (1 + odds))) : 0;
            for (; hits && first_hit < hits->size(); ++first_hit)
                (*hits)[first_hit].weight *= odds / (1 + odds);
            ratio = 1;
        }
    }
    return total;
}

double Radar::refine(Reflector& reflector) const {
    std::vector<Hit> hits;
    double reached = evidence(reflector, &hits);
    for (int step = 0; step < kMostSteps && reached > 0; ++step) {
        // A wall turns about the middle of its bounces, which makes its two unknowns nearly independent.
        const Complex normal = normal_of(reflector);
        Complex pivot = 0;
        double weights = 1e-9;
        for (const Hit& hit : hits)
            pivot += hit.weight * predict(reflector, normal, look_of_[hit.echo]).bounce,
                weights += hit.weight;
        pivot /= weights;
        const auto moved = [&](const Eigen::Vector4d& by) {
            Reflector next = reflector;
            next.first += by[0] / (next.is_wall ? 100 : 1), next.velocity += Complex(by[2], by[3]);
            next.second = (next.is_wall ? dot(normal_of(next), pivot) : next.second) + by[1];
            return next;
        };
        const int unknowns = reflector.time ? 4 : 2;
        std::array<Reflector, 4> nudged;
        std::array<Complex, 4> normals;
        for (int unknown = 0; unknown < unknowns; ++unknown)
            normals[unknown] = normal_of(nudged[unknown] = moved(kNudge * Eigen::Vector4d::Unit(unknown)));
        Eigen::Matrix4d curvature = 1e-3 * Eigen::Matrix4d::Identity(); // keeps a step within tens of metres
        Eigen::Vector4d gradient = Eigen::Vector4d::Zero();
        for (const Hit& hit : hits) {
            if (hit.weight < 0.05)
                continue;
            const Echo& echo = echoes[hit.echo];
            const int look = look_of_[hit.echo];
            const Eigen::Vector3d own = errors(predict(reflector, normal, look), echo, look);
            Eigen::Matrix<double, 4, 3> slopes = Eigen::Matrix<double, 4, 3>::Zero();
            for (int unknown = 0; unknown < unknowns; ++unknown)
                slopes.row(unknown) =
                    (own - errors(predict(nudged[unknown], normals[unknown], look), echo, look)) / kNudge;
            const double weight = hit.weight / (1 + own.head<2>().squaredNorm() / kFreedom);
            const Eigen::Matrix<double, 4, 3> weighted =
                slopes *
                Eigen::Vector3d(weight, weight, weight / (1 + own[2] * own[2] / kFreedom)).asDiagonal();
            curvature += weighted * slopes.transpose(), gradient += weighted * own;
        }
        const Reflector trial = moved(curvature.inverse() * gradient);
        hits.clear();
        const double gain = evidence(trial, &hits) - reached;
        if (gain > 0)
            reflector = trial, reached += gain;
        if (!(gain > kSettled))
            break;
    }
    return reached;
}

} // namespace gr::multipath::mapping
