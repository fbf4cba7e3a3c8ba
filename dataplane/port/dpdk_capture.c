/*
 * Workers copy the frames that pass the filter into one buffer, while the thread sends the other.
 * They never wait for the reader: what finds no room is counted as lost.
 */
#include "port/dpdk_capture.h"

#include "admin/capture.h"
#include "base/clock.h"
#include "base/local.h"
#include "base/spin.h"

#include <errno.h>
#include <net/ethernet.h>
#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#define BUFFER_BYTES (8 * MIB)
#define SWAP_INTERVAL_MS 5
#define REQUEST_PATIENCE_MS 10000

struct capture {
    struct nic *nic;
    pthread_t thread;
    int listen_fd;
    int stop_fd;
    struct capture_request request;

    /* A lane holds its own while it captures, so that the thread can tell when none does. */
    struct {
        CACHE_ALIGNED struct spin lock;
        bool is_open;
    } gates[NIC_LANES_MAX];

    CACHE_ALIGNED struct spin lock; /* for the next two */
    char *filling;
    size_t filled_bytes;
    _Atomic uint64_t lost_count; /* since the buffer became full */
};

static bool store_frame(struct capture *capture, const uint8_t *bytes, uint32_t length)
{
    struct capture_record record = {
        CAPTURE_FRAME, (uint32_t)min_u64(length, capture->request.frame_bytes), length, 0};

    if (atomic_load_explicit(&capture->lost_count, memory_order_relaxed) > 0)
        return false;
    spin_lock(&capture->lock);

    bool fits = capture->filled_bytes + sizeof(record) + record.kept_bytes <= BUFFER_BYTES;

    if (fits) {
        record.wall_ns = clock_wall_ns();
        memcpy(mempcpy(capture->filling + capture->filled_bytes, &record, sizeof(record)), bytes,
               record.kept_bytes);
        capture->filled_bytes += sizeof(record) + record.kept_bytes;
    }
    spin_unlock(&capture->lock);
    return fits;
}

/*
 * Returns false if it is lost. A tag that the device took out is put back, as it was on the wire.
 */
static bool offer_frame(struct capture *capture, const struct net_frame *frame)
{
    const size_t tag_at = 2 * ETHER_ADDR_LEN;
    const uint16_t tag[] = {htobe16(ETHERTYPE_VLAN), htobe16(frame->stripped_vlan)};
    uint8_t tagged[CAPTURE_FRAME_BYTES_MAX];
    const uint8_t *bytes = frame->bytes;
    uint32_t length = frame->length;

    if (frame->stripped_vlan != 0 && length >= tag_at && length + sizeof(tag) <= sizeof(tagged)) {
        memcpy(mempcpy(mempcpy(tagged, bytes, tag_at), tag, sizeof(tag)), bytes + tag_at,
               length - tag_at);
        bytes = tagged;
        length += sizeof(tag);
    }
    return bpf_filter(capture->request.filter, bytes, length, length) == 0 ||
           store_frame(capture, bytes, length);
}

static void tap_frames(void *context, unsigned lane, const struct net_frame *frames, size_t count)
{
    struct capture *capture = context;
    uint64_t lost_count = 0;

    spin_lock(&capture->gates[lane].lock);
    for (size_t i = 0; i < count && capture->gates[lane].is_open; i++)
        lost_count += !offer_frame(capture, &frames[i]);
    if (lost_count > 0)
        capture->lost_count += lost_count;
    spin_unlock(&capture->gates[lane].lock);
}

static void set_tapping(struct capture *capture, bool is_on)
{
    for (unsigned i = 0; i < NIC_LANES_MAX; i++) {
        spin_lock(&capture->gates[i].lock);
        capture->gates[i].is_open = is_on;
        spin_unlock(&capture->gates[i].lock);
    }
    nic_tap(capture->nic, is_on ? tap_frames : NULL, capture);
}

static void send_verdict(int fd, enum capture_kind kind)
{
    struct capture_record record = {.kind = kind};

    send(fd, &record, sizeof(record), MSG_NOSIGNAL | MSG_DONTWAIT);
}

enum wake { WAKE_READY, WAKE_NOTHING, WAKE_STOP };

/* Waits for the reader, and turns any other away meanwhile. */
static enum wake await_reader(const struct capture *capture, int fd, short events, int timeout_ms)
{
    struct pollfd watched[] = {
        {capture->stop_fd, POLLIN, 0}, {fd, events, 0}, {capture->listen_fd, POLLIN, 0}};

    poll(watched, ARRAY_LENGTH(watched), timeout_ms);
    if (watched[0].revents != 0)
        return WAKE_STOP;
    if (watched[1].revents != 0)
        return WAKE_READY;

    int other =
        watched[2].revents != 0 ? accept4(capture->listen_fd, NULL, NULL, SOCK_CLOEXEC) : -1;

    if (other >= 0) {
        send_verdict(other, CAPTURE_BUSY);
        close(other);
    }
    return WAKE_NOTHING;
}

static bool send_all(const struct capture *capture, int fd, const void *bytes, size_t length)
{
    for (size_t sent = 0; sent < length;) {
        ssize_t more =
            send(fd, (const char *)bytes + sent, length - sent, MSG_NOSIGNAL | MSG_DONTWAIT);

        if (more >= 0)
            sent += (size_t)more;
        else if (errno != EAGAIN || await_reader(capture, fd, POLLOUT, -1) == WAKE_STOP)
            return false;
    }
    return true;
}

/* Swaps the spare buffer for the one that is filling, and sends what is in that. */
static bool pass_on(struct capture *capture, int fd, char **spare)
{
    spin_lock(&capture->lock);

    char *filled = capture->filling;
    size_t length = capture->filled_bytes;
    struct capture_record loss = {CAPTURE_LOSS, 0, atomic_exchange(&capture->lost_count, 0), 0};

    capture->filling = *spare;
    capture->filled_bytes = 0;
    spin_unlock(&capture->lock);
    *spare = filled;
    return send_all(capture, fd, filled, length) &&
           (loss.amount == 0 || send_all(capture, fd, &loss, sizeof(loss)));
}

static bool receive_request(struct capture *capture, int fd)
{
    struct capture_request *request = &capture->request;
    uint64_t deadline_ns = clock_monotonic_ns() + REQUEST_PATIENCE_MS * NS_PER_MS;

    for (size_t length = 0; length < sizeof(*request);) {
        ssize_t more = recv(fd, (char *)request + length, sizeof(*request) - length, MSG_DONTWAIT);

        if (more > 0)
            length += (size_t)more;
        else if (more == 0 || errno != EAGAIN || clock_monotonic_ns() >= deadline_ns ||
                 await_reader(capture, fd, POLLIN, REQUEST_PATIENCE_MS) == WAKE_STOP)
            return false;
    }
    return request->version == CAPTURE_VERSION && request->frame_bytes <= CAPTURE_FRAME_BYTES_MAX &&
           request->filter_length <= CAPTURE_FILTER_MAX &&
           bpf_validate(request->filter, (int)request->filter_length);
}

static void stream(struct capture *capture, int fd, char *buffers)
{
    char *spare = buffers + BUFFER_BYTES;
    bool is_heard = true;

    /* So that no worker waits for a page. */
    explicit_bzero(buffers, 2 * BUFFER_BYTES);
    capture->filling = buffers;
    capture->filled_bytes = 0;
    capture->lost_count = 0;
    set_tapping(capture, true);
    send_verdict(fd, CAPTURE_STARTED);
    while (is_heard && await_reader(capture, fd, POLLIN, SWAP_INTERVAL_MS) == WAKE_NOTHING)
        is_heard = pass_on(capture, fd, &spare);
    set_tapping(capture, false);
    if (is_heard)
        pass_on(capture, fd, &spare);
}

static void serve(struct capture *capture, int fd)
{
    char *buffers = malloc(2 * BUFFER_BYTES);
    cpu_set_t cores;

    /* The main thread has left the workers' cores since it started this one. */
    if (sched_getaffinity(getpid(), sizeof(cores), &cores) == 0)
        sched_setaffinity(0, sizeof(cores), &cores);
    if (!receive_request(capture, fd))
        send_verdict(fd, CAPTURE_NOT_UNDERSTOOD);
    else if (buffers != NULL)
        stream(capture, fd, buffers);
    free(buffers);
    close(fd);
}

static void *attend(void *argument)
{
    struct capture *capture = argument;

    pthread_setname_np(pthread_self(), "weir-capture");
    for (enum wake wake;
         (wake = await_reader(capture, capture->listen_fd, POLLIN, -1)) != WAKE_STOP;) {
        int fd = wake == WAKE_READY ? accept4(capture->listen_fd, NULL, NULL, SOCK_CLOEXEC) : -1;

        if (fd >= 0)
            serve(capture, fd);
        else
            usleep(SWAP_INTERVAL_MS * 1000); /* for want of descriptors, which may last */
    }
    return NULL;
}

static void destroy(struct capture *capture)
{
    if (capture->listen_fd >= 0)
        close(capture->listen_fd);
    if (capture->stop_fd >= 0)
        close(capture->stop_fd);
    free(capture);
}

struct capture *capture_open(struct nic *nic, const char *data_dir, struct error *error)
{
    struct capture *capture = aligned_alloc(CACHE_LINE_BYTES, sizeof(*capture));

    if (capture == NULL) {
        error_format(error, "out of memory");
        return NULL;
    }
    *capture = (struct capture){
        .nic = nic,
        .listen_fd = local_listen(data_dir, CAPTURE_SOCKET_NAME, error),
    };
    capture->stop_fd = eventfd(0, EFD_CLOEXEC);
    if (capture->listen_fd >= 0) {
        if (capture->stop_fd >= 0)
            errno = pthread_create(&capture->thread, NULL, attend, capture);
        if (errno == 0)
            return capture;
        error_from_errno(error, "cannot start its thread");
    }
    destroy(capture);
    return NULL;
}

void capture_close(struct capture *capture)
{
    if (capture == NULL)
        return;
    eventfd_write(capture->stop_fd, 1);
    pthread_join(capture->thread, NULL);
    destroy(capture);
}
