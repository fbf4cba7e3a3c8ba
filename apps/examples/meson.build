# For the linters and the strict warnings. The system tests build these against an installed libweir.
foreach name, needs : {
  'get_or_load': [],
  'get_or_patch': [dependency('sqlite3')],
  'own_transaction': [dependency('sqlite3')],
  'transfer': [],
  'write_back': [],
}
  executable(name, name + '.c', c_args: strict, dependencies: needs + libweir, build_by_default: false)
endforeach
