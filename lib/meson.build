lib_include = include_directories('.')

subdir('base')
subdir('credentials')
subdir('net')
subdir('nic')
subdir('journal')
subdir('channel')
subdir('client')
