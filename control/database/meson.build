database_needs = [
  base,
  journal,
  jansson,
  dependency('sqlite3'),
  dependency('libmariadb'),
  dependency('libpq'),
]
database_sources = files(
  'password.c',
  'url.c',
)

databases = declare_dependency(
  include_directories: control_include,
  dependencies: database_needs,
  link_with: static_library(
    'databases',
    database_sources,
    c_args: strict,
    include_directories: control_include,
    dependencies: database_needs,
  ),
)
