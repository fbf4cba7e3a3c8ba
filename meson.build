project(
  'weir',
  'c',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>= 1.0',
  default_options: ['c_std=gnu17', 'warning_level=2', 'buildtype=release', 'debug=true'],
)

add_project_arguments(
  '-D_GNU_SOURCE',
  '-DWEIR_VERSION="@0@"'.format(meson.project_version()),
  language: 'c',
)
# gcc would clear small structs with `rep stos`, which takes longer to start than they take to clear.
# It would also gather neighbouring fields into vectors, which costs more than storing each.
add_project_arguments(
  meson.get_compiler('c').get_supported_arguments(
    '-mstringop-strategy=libcall',
    '-fno-tree-slp-vectorize',
  ),
  language: 'c',
)
if get_option('fuzz')
  add_project_arguments('-fsanitize=fuzzer-no-link', language: 'c')
endif

# For the product's source. Tests are compiled without these.
strict = [
  '-Wconversion',
  '-Wformat=2',
  '-Wmissing-prototypes',
  '-Wshadow',
  '-Wstrict-prototypes',
  '-Wundef',
  '-Wvla',
  '-Wwrite-strings',
]

threads = dependency('threads')
jansson = dependency('jansson')
pcap = dependency('libpcap')
xxhash = dependency('libxxhash')

programs = {}
subdir('lib')
subdir('dataplane')
subdir('control')
subdir('apps')
subdir('tests')

# Programs are declared here so that they are built side by side, as they are installed.
executables = {}
foreach name, program : programs
  built = executable(
    name,
    program['main'],
    c_args: strict,
    dependencies: program['dependencies'],
    install: true,
  )
  executables += {name: built}
endforeach

subdir('deploy')
