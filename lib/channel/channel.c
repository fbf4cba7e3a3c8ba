#include "channel/channel.h"

#include "base/local.h"

#include <errno.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>
#include <xxhash.h>

#define OFFER_TIMEOUT_S 5
#define SHARED_FDS 2 /* the memory and load_fd; the workers' follow */

struct offer {
    uint32_t version;
    uint32_t generation;
    uint32_t worker_count;
    uint32_t memory_bytes; /* differs between builds whose counters do */
};

union fd_message {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(sizeof(int) * (SHARED_FDS + WORKERS_MAX))];
};

static size_t memory_bytes_for(uint32_t worker_count)
{
    return sizeof(struct channel_memory) + worker_count * sizeof(struct channel_lane);
}

static void init_closed(struct channel *channel)
{
    *channel = (struct channel){.memory_fd = -1, .socket_fd = -1, .load_fd = -1};
    for (size_t i = 0; i < WORKERS_MAX; i++)
        channel->worker_fds[i] = -1;
}

static bool map_memory(struct channel *channel)
{
    void *memory = mmap(NULL, channel->memory_bytes, PROT_READ | PROT_WRITE, MAP_SHARED,
                        channel->memory_fd, 0);

    channel->memory = memory != MAP_FAILED ? memory : NULL;
    return channel->memory != NULL;
}

static bool open_event(int *fd)
{
    *fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    return *fd >= 0;
}

int channel_create(struct channel *channel, uint32_t worker_count, struct error *error)
{
    init_closed(channel);
    channel->memory_bytes = memory_bytes_for(worker_count);
    channel->memory_fd = memfd_create("weir-channel", MFD_CLOEXEC);

    bool created = channel->memory_fd >= 0 &&
                   ftruncate(channel->memory_fd, (off_t)channel->memory_bytes) == 0 &&
                   map_memory(channel) && open_event(&channel->load_fd);

    for (uint32_t i = 0; created && i < worker_count; i++)
        created = open_event(&channel->worker_fds[i]);
    if (!created) {
        int status = error_from_errno(error, "cannot create the channel to control");

        channel_close(channel);
        return status;
    }
    channel->memory->version = CHANNEL_VERSION;
    channel->memory->worker_count = worker_count;
    channel->memory->dataplane_pid = getpid();
    return 0;
}

int channel_offer(const struct channel *channel, int socket_fd, uint32_t generation)
{
    uint32_t worker_count = channel->memory->worker_count;
    struct offer offer = {CHANNEL_VERSION, generation, worker_count,
                          (uint32_t)channel->memory_bytes};
    int fds[SHARED_FDS + WORKERS_MAX] = {channel->memory_fd, channel->load_fd};
    size_t fd_bytes = sizeof(int) * (SHARED_FDS + worker_count);
    union fd_message fd_message = {.bytes = {0}};
    struct msghdr message = {
        .msg_iov = &(struct iovec){&offer, sizeof(offer)},
        .msg_iovlen = 1,
        .msg_control = &fd_message,
        .msg_controllen = CMSG_SPACE(fd_bytes),
    };

    memcpy(fds + SHARED_FDS, channel->worker_fds, sizeof(channel->worker_fds));
    fd_message.header.cmsg_len = CMSG_LEN(fd_bytes);
    fd_message.header.cmsg_level = SOL_SOCKET;
    fd_message.header.cmsg_type = SCM_RIGHTS;
    memcpy(fd_message.bytes + CMSG_LEN(0), fds, fd_bytes);
    return sendmsg(socket_fd, &message, MSG_NOSIGNAL | MSG_DONTWAIT) >= 0 ? 0 : -errno;
}

/* Returns how many of the workers' descriptors came with the offer. */
static int receive_offer(struct channel *channel, struct offer *offer, struct error *error)
{
    struct timeval timeout = {.tv_sec = OFFER_TIMEOUT_S};
    union fd_message fd_message = {.bytes = {0}};
    struct msghdr message = {
        .msg_iov = &(struct iovec){offer, sizeof(*offer)},
        .msg_iovlen = 1,
        .msg_control = &fd_message,
        .msg_controllen = sizeof(fd_message),
    };
    ssize_t length = 0;

    setsockopt(channel->socket_fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
    do
        length = recvmsg(channel->socket_fd, &message, MSG_CMSG_CLOEXEC);
    while (length < 0 && errno == EINTR);
    if (length == 0 || (length < 0 && errno == ECONNRESET))
        return error_set(error, ECONNREFUSED, "the dataplane ended as control attached to it");
    if (length < 0)
        return error_from_errno(error, "the dataplane does not answer");
    if (fd_message.header.cmsg_len < CMSG_LEN(sizeof(int) * SHARED_FDS))
        return error_set(error, EPROTO, "the dataplane sent no channel");

    int fds[SHARED_FDS + WORKERS_MAX];
    size_t fd_bytes = fd_message.header.cmsg_len - CMSG_LEN(0);

    memcpy(fds, fd_message.bytes + CMSG_LEN(0), fd_bytes);
    channel->memory_fd = fds[0];
    channel->load_fd = fds[1];
    memcpy(channel->worker_fds, fds + SHARED_FDS, fd_bytes - sizeof(int) * SHARED_FDS);
    return (int)(fd_bytes / sizeof(int) - SHARED_FDS);
}

static int accept_offer(struct channel *channel, struct error *error)
{
    struct offer offer = {0};
    int worker_count = receive_offer(channel, &offer, error);

    if (worker_count < 0)
        return worker_count;
    if (offer.version != CHANNEL_VERSION || offer.worker_count != (uint32_t)worker_count ||
        offer.memory_bytes != memory_bytes_for(offer.worker_count))
        return error_set(error, EPROTO,
                         "the running dataplane is from another release of Weir; stop it first");
    channel->generation = offer.generation;
    channel->memory_bytes = offer.memory_bytes;
    return map_memory(channel) ? 0 : error_from_errno(error, "cannot map the channel");
}

int channel_attach(struct channel *channel, const char *data_dir, struct error *error)
{
    init_closed(channel);
    channel->socket_fd = local_connect(data_dir, CHANNEL_SOCKET_NAME, error);

    int status = channel->socket_fd < 0 ? channel->socket_fd : accept_offer(channel, error);

    if (status != 0)
        channel_close(channel);
    return status;
}

static void close_if_open(int fd)
{
    if (fd >= 0)
        close(fd);
}

void channel_close(struct channel *channel)
{
    if (channel->memory != NULL)
        munmap(channel->memory, channel->memory_bytes);
    close_if_open(channel->memory_fd);
    close_if_open(channel->socket_fd);
    close_if_open(channel->load_fd);
    for (size_t i = 0; i < WORKERS_MAX; i++)
        close_if_open(channel->worker_fds[i]);
    init_closed(channel);
}

void channel_signal(int event_fd)
{
    eventfd_write(event_fd, 1);
}

void channel_clear_signal(int event_fd)
{
    eventfd_t count = 0;

    eventfd_read(event_fd, &count);
}

uint64_t channel_config_digest(struct span text)
{
    return XXH3_64bits(text.bytes, text.length);
}
