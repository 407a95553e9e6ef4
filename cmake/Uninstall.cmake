# Removes what `install` put in place. Runs in the build folder.

if(NOT EXISTS ${CMAKE_CURRENT_BINARY_DIR}/install_manifest.txt)
    message(FATAL_ERROR "Nothing was installed from this build folder")
endif()
file(STRINGS install_manifest.txt files)
foreach(file ${files})
    file(REMOVE "$ENV{DESTDIR}${file}")
    # Python has left its caches in the package, which would still import as an empty one.
    if(file MATCHES "^(.*/gnuradio/(examples/)?multipath)/")
        file(REMOVE_RECURSE "$ENV{DESTDIR}${CMAKE_MATCH_1}")
    endif()
endforeach()
