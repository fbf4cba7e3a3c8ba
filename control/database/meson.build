database_needs = [
  base,
  journal,
  jansson,
  dependency('sqlite3'),
  dependency('libmariadb'),
  dependency('libpq'),
]
database_sources = files(
  'db.c',
  'password.c',
  'sql/apply.c',
  'sql/check.c',
  'sql/connection.c',
  'sql/entries.c',
  'sql/json.c',
  'sql/progress.c',
  'sql/read.c',
  'sql/row_text.c',
  'sql/scan.c',
  'sql/statement.c',
  'sql/table.c',
  'sql/text.c',
  'sql/value.c',
  'sqlite/schema.c',
  'sqlite/sqlite.c',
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
