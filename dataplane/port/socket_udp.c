/* Datagrams on the socket port. Every worker reads every UDP socket. */
#include "port/socket.h"

#include <errno.h>

#define DATAGRAMS_PER_POLL 32

void socket_udp_ready(struct socket_port *port, struct watch *watch, uint32_t events)
{
    size_t enough_bytes = port->received_bytes + SOCKET_READ_BYTES;

    (void)events;
    for (unsigned i = 0; i < DATAGRAMS_PER_POLL && port->received_bytes < enough_bytes; i++) {
        struct datagram_peer peer = {.socket = watch->fd};
        socklen_t peer_length = sizeof(peer.address);
        char *room = port->received + port->received_bytes;
        ssize_t length =
            recvfrom(watch->fd, room, SOCKET_READ_BYTES, 0, &peer.address.any, &peer_length);

        if (length < 0)
            return;
        port->received_bytes += (size_t)length;
        datagram_receive(&port->datagrams, &peer, (struct span){room, (size_t)length});
    }
}

bool socket_udp_transmit(struct port *port, const struct datagram_peer *peer, struct span header,
                         struct span body)
{
    char datagram[DATAGRAM_BYTES_MAX];

    memcpy(mempcpy(datagram, header.bytes, header.length), body.bytes, body.length);
    if (sendto(peer->socket, datagram, header.length + body.length, 0, &peer->address.any,
               address_length(&peer->address)) >= 0)
        return true;
    if (errno == EAGAIN)
        return false;
    counter_add(&CONTAINER_OF(port, struct socket_port, port)->counters->udp_send_errors, 1);
    return true;
}
