# Installs into a prefix, or into a wheel when pip builds through scikit-build-core.

if(SKBUILD)
    set(MULTIPATH_PYTHON_DIR .)
    set(share ${SKBUILD_DATA_DIR}/share)
else()
    set(share share)
    set(MULTIPATH_PYTHON_DIR "" CACHE STRING "Where the package goes (default: where Python looks in the prefix)")
    if(NOT MULTIPATH_PYTHON_DIR)
        execute_process(
            COMMAND ${Python_EXECUTABLE} -c "import os, site, sys
prefix = os.path.realpath(sys.argv[1])
searched = [os.path.relpath(path, prefix) for path in [*site.getsitepackages(), site.getusersitepackages()]]
fallback = 'lib/python%d.%d/site-packages' % sys.version_info[:2]
print(next((path for path in searched if path.startswith('lib')), fallback), end='')" ${CMAKE_INSTALL_PREFIX}
            OUTPUT_VARIABLE MULTIPATH_PYTHON_DIR)
    endif()

    foreach(module gnuradio.gr numpy scipy matplotlib tqdm)
        execute_process(COMMAND ${Python_EXECUTABLE} -c "import ${module}" RESULT_VARIABLE missing ERROR_QUIET)
        if(missing)
            message(WARNING "${Python_EXECUTABLE} cannot import ${module}; see requirements/apt.txt")
        endif()
    endforeach()

    file(READ apps/gr_multipath command)
    string(REGEX REPLACE "^#![^\n]*" "#!${Python_EXECUTABLE}" command "${command}")
    file(WRITE ${PROJECT_BINARY_DIR}/gr_multipath "${command}")
    install(PROGRAMS ${PROJECT_BINARY_DIR}/gr_multipath DESTINATION bin)
    add_custom_target(uninstall COMMAND ${CMAKE_COMMAND} -P ${PROJECT_SOURCE_DIR}/cmake/Uninstall.cmake)
endif()

set(package ${MULTIPATH_PYTHON_DIR}/gnuradio/multipath)
install(DIRECTORY ${PACKAGE_SOURCE_DIR}/ DESTINATION ${package}
    FILES_MATCHING PATTERN *.py PATTERN *.json PATTERN __pycache__ EXCLUDE PATTERN bindings EXCLUDE)
install(TARGETS ${KERNEL_MODULES} LIBRARY DESTINATION ${package})
install(DIRECTORY grc/ DESTINATION ${share}/gnuradio/grc/blocks)
# The other Python files there are what GNU Radio Companion has generated.
set(examples ${share}/gnuradio/examples/multipath)
install(DIRECTORY examples/ DESTINATION ${examples} PATTERN *.py EXCLUDE PATTERN __pycache__ EXCLUDE)
install(FILES examples/esprit.py DESTINATION ${examples})

if(NOT SKBUILD)
    # Says whether GNU Radio Companion will find the blocks and, if not, the line that mends it.
    install(CODE "get_filename_component(site \"${MULTIPATH_PYTHON_DIR}\" ABSOLUTE BASE_DIR \"\${CMAKE_INSTALL_PREFIX}\")
        if(\"\$ENV{DESTDIR}\" STREQUAL \"\")
            execute_process(COMMAND \"${CMAKE_COMMAND}\" -E env \"PYTHONPATH=\${site}\"
                \"${Python_EXECUTABLE}\" -B \"${PROJECT_BINARY_DIR}/gr_multipath\" grc --check)
        endif()")
endif()
