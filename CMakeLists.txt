cmake_minimum_required(VERSION 3.18)
project(gr-multipath LANGUAGES CXX)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

# GNU Radio belongs to the system's Python, which need not be the first on the PATH.
if(NOT DEFINED Python_EXECUTABLE AND EXISTS /usr/bin/python3)
    set(Python_EXECUTABLE /usr/bin/python3)
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)

# The build tree holds an importable package: links to the sources, beside the compiled kernels.
set(PACKAGE_SOURCE_DIR ${PROJECT_SOURCE_DIR}/python/multipath)
set(PACKAGE_BUILD_DIR ${PROJECT_BINARY_DIR}/python/gnuradio/multipath)
file(MAKE_DIRECTORY ${PACKAGE_BUILD_DIR})
file(GLOB entries CONFIGURE_DEPENDS RELATIVE ${PACKAGE_SOURCE_DIR}
    ${PACKAGE_SOURCE_DIR}/*.py ${PACKAGE_SOURCE_DIR}/*/__init__.py)
list(TRANSFORM entries REPLACE "/__init__.py$" "")
foreach(entry ${entries})
    file(CREATE_LINK ${PACKAGE_SOURCE_DIR}/${entry} ${PACKAGE_BUILD_DIR}/${entry} SYMBOLIC)
endforeach()

# Defines KERNEL_MODULES, the targets of the extension modules.
add_subdirectory(lib)

include(cmake/Install.cmake)

# These check the build. The whole test suite is `./run test`.
enable_testing()
foreach(kernels auto portable)
    add_test(NAME demo_${kernels}
        COMMAND ${Python_EXECUTABLE} ${PROJECT_SOURCE_DIR}/apps/gr_multipath demo -o demo_${kernels})
    set_tests_properties(demo_${kernels} PROPERTIES
        ENVIRONMENT "PYTHONPATH=${PROJECT_BINARY_DIR}/python;MULTIPATH_KERNELS=${kernels}"
        PASS_REGULAR_EXPRESSION "80 of 80 frames measured; 2[23][0-9] of their 234 echoes found.*Picture:")
endforeach()
