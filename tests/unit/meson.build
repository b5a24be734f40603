# Each folder's meson.build sets `names`: NAME builds test_NAME.c against the library of that
# folder. It may add `support` sources, and `link_args` (for --wrap) by name.
cmocka = dependency('cmocka')
foreach folder, library : libs
    if not import('fs').exists(folder / 'meson.build')
        continue
    endif
    names = []
    support = []
    link_args = {}
    subdir(folder)
    foreach name : names
        program = executable(
            '@0@_@1@'.format(folder, name),
            [folder / 'test_@0@.c'.format(name), support],
            dependencies: [library, cmocka],
            link_args: link_args.get(name, []),
        )
        test(name, program, suite: folder, workdir: meson.project_source_root(), timeout: 180)
    endforeach
endforeach
