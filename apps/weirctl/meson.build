programs += {'weirctl': {'main': files('main.c', 'render.c'), 'dependencies': [base, jansson]}}
