channel_needs = [base, xxhash]
channel = declare_dependency(
  dependencies: channel_needs,
  link_with: static_library(
    'channel',
    files('channel.c', 'counters.c', 'held.c', 'parcel.c', 'ring.c'),
    c_args: strict,
    dependencies: channel_needs,
  ),
)
