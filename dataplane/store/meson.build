store_needs = [dataplane_base, channel, xxhash]
store = declare_dependency(
  dependencies: store_needs,
  link_with: static_library(
    'store',
    files(
      'clean.c',
      'heap.c',
      'index.c',
      'item.c',
      'memory.c',
      'peek.c',
      'resize.c',
      'store.c',
      'victim.c',
      'walk.c',
    ),
    c_args: strict,
    dependencies: store_needs,
  ),
)
