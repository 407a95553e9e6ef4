find_package(Eigen3 3.3 REQUIRED NO_MODULE)
find_package(Threads REQUIRED)
find_package(pybind11 2.9 CONFIG REQUIRED)
find_path(FFTW_INCLUDE_DIR fftw3.h REQUIRED)
find_library(FFTW_LIBRARY fftw3f REQUIRED)

option(MULTIPATH_WERROR "Make compiler warnings errors" OFF)
option(MULTIPATH_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS *.cc)
file(GLOB binding_sources CONFIGURE_DEPENDS ${PACKAGE_SOURCE_DIR}/bindings/*.cc)

# Each instruction set gets an extension module of its own, and Python picks one at run time. In one
# binary the linker could hand the portable code an AVX2 copy of an inline function.
function(add_kernels variant)
    set(library multipath_${variant})
    set(module _kernels_${variant})
    add_library(${library} STATIC ${kernel_sources})
    set_target_properties(${library} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
    target_compile_features(${library} PUBLIC cxx_std_17)
    target_include_directories(${library} PUBLIC ${PROJECT_SOURCE_DIR}/include)
    target_include_directories(${library} SYSTEM PRIVATE ${FFTW_INCLUDE_DIR})
    target_link_libraries(${library} PUBLIC Eigen3::Eigen Threads::Threads ${FFTW_LIBRARY})
    target_compile_options(${library} PUBLIC ${ARGN} -Wall -Wextra -Wshadow -Wno-psabi -fopenmp-simd -ffp-contract=fast
        -fno-math-errno -fno-trapping-math $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
    if(MULTIPATH_WERROR)
        target_compile_options(${library} PUBLIC -Werror)
    endif()
    if(MULTIPATH_SANITIZE)
        set(sanitize -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
        target_compile_options(${library} PUBLIC ${sanitize} -D_GLIBCXX_ASSERTIONS -g1)
        target_link_options(${library} PUBLIC ${sanitize})
    endif()

    # Parsing Eigen takes most of the time of a small source, and parsing pybind11 that of a small binding.
    target_precompile_headers(${library} PRIVATE <Eigen/Core> <algorithm> <complex> <optional> <vector>)

    pybind11_add_module(${module} NO_EXTRAS ${binding_sources})
    target_precompile_headers(${module} PRIVATE
        <Eigen/Core> <pybind11/complex.h> <pybind11/numpy.h> <pybind11/pybind11.h> <pybind11/stl.h>)
    target_link_libraries(${module} PRIVATE ${library})
    target_compile_definitions(${module} PRIVATE MULTIPATH_MODULE=${module})
    set_target_properties(${module} PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PACKAGE_BUILD_DIR})
    set(KERNEL_MODULES ${KERNEL_MODULES} ${module} PARENT_SCOPE)
endfunction()

add_kernels(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    # Left to itself, GCC copies structs of vectors in halves, and the next whole load of one then stalls.
    include(CheckCXXCompilerFlag)
    check_cxx_compiler_flag(-mmove-max=256 HAS_MOVE_MAX)
    if(HAS_MOVE_MAX)
        set(whole_moves -mmove-max=256 -mstore-max=256)
    endif()
    add_kernels(avx2 -mavx2 -mfma ${whole_moves})
endif()
set(KERNEL_MODULES ${KERNEL_MODULES} PARENT_SCOPE)
