subdir('weirctl')
