dpdk = dependency('libdpdk', version: '>= 22.11', include_type: 'system')

# DPDK's compiler flags stay with the files that include its headers.
nic_needs = [net, dependency('numa')]
nic = declare_dependency(
  dependencies: nic_needs + dpdk.partial_dependency(link_args: true),
  link_with: static_library(
    'nic',
    files(
      'description.c',
      'eal.c',
      'host.c',
      'lane.c',
      'monitor.c',
      'nic.c',
      'plan.c',
      'steer.c',
      'tap.c',
      'transmit.c',
    ),
    c_args: strict,
    dependencies: nic_needs + dpdk,
  ),
)
