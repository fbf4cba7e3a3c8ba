subdir('examples')
subdir('loadgen')
subdir('weirctl')
