datagram = declare_dependency(
  dependencies: [dataplane_base, channel],
  link_with: static_library(
    'datagram',
    'datagram.c',
    c_args: strict,
    dependencies: [dataplane_base, channel],
  ),
)

ports_needs = [datagram, nic, pcap]
ports = declare_dependency(
  dependencies: ports_needs,
  link_with: static_library(
    'ports',
    files(
      'dpdk.c',
      'dpdk_capture.c',
      'dpdk_group.c',
      'dpdk_guestbook.c',
      'dpdk_guestbook_file.c',
      'socket.c',
      'socket_accept.c',
      'socket_group.c',
      'socket_listen.c',
      'socket_stream.c',
      'socket_udp.c',
    ),
    c_args: strict,
    dependencies: ports_needs,
  ),
)
