subdir('loadgen')
subdir('weirctl')
