// Settings as they arrive from Python: numbers, looked up by the names that FitSettings declares.
#pragma once

#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

namespace gr::multipath {

struct NamedSettings {
    // A number or a flag has one value, a range has two, and None has none. The members of a group, such
    // as RadioErrors, are named "group.member".
    std::map<std::string, std::vector<double>> values;

    const std::vector<double>& all(const std::string& name) const {
        const auto found = values.find(name);
        if (found == values.end())
            throw std::invalid_argument("the settings must include " + name);
        return found->second;
    }

    double number(const std::string& name, size_t index = 0) const {
        const std::vector<double>& numbers = all(name);
        if (index >= numbers.size())
            throw std::invalid_argument("the setting " + name + " must have more values");
        return numbers[index];
    }

    // None counts as zero.
    int whole(const std::string& name) const {
        const double value = all(name).empty() ? 0 : number(name);
        if (!(value > -1e9 && value < 1e9))
            throw std::invalid_argument("the setting " + name + " is out of range");
        return int(value);
    }

    // A struct that is filled from the group's members, or nothing if the group is switched off.
    template <typename Group> std::optional<Group> group(const std::string& name) const {
        const std::string prefix = name + ".";
        NamedSettings members;
        for (const auto& [key, numbers] : values)
            if (key.compare(0, prefix.size(), prefix) == 0)
                members.values[key.substr(prefix.size())] = numbers;
        return members.values.empty() ? std::nullopt : std::optional(Group{members});
    }
};

} // namespace gr::multipath
