# A user's Meson project, with pcpu in subprojects/pcpu.
project('consumer', 'c')

pcpu = import('cmake').subproject('pcpu')

foreach kind, target : {'shared': 'pcpu', 'static': 'pcpu_static'}
  library = pcpu.dependency(target)
  executable('consumer-' + kind, 'consumer.c', dependencies: library, install: true)
  executable('counts-' + kind, 'counts.c', dependencies: library,
    link_args: '-Wl,--wrap=pcpu_optional_heap')
  shared_library('plugin-' + kind, 'counts.c', dependencies: library)
endforeach
