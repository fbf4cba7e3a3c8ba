lib_include = include_directories('.')

subdir('base')
subdir('net')
subdir('journal')
subdir('channel')
