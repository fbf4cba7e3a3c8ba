#include "load/lane.h"

#include <stdlib.h>
#include <string.h>

void lane_init(struct lane *lane, struct channel_lane *rings)
{
    *lane = (struct lane){.rings = rings};
    list_init(&lane->replies);
}

struct load *lane_receive(struct lane *lane, uint16_t *definition)
{
    struct ring *ring = &lane->rings->requests;
    const struct load_request *request = &lane->request;

    if (!lane->has_request && ring_readable(ring) >= sizeof(*request))
        lane->has_request = ring_read(ring, &lane->request, sizeof(*request)) > 0;
    if (!lane->has_request || ring_readable(ring) < request->key_length)
        return NULL;

    struct load *load = calloc(1, sizeof(*load));

    if (load == NULL)
        return NULL;
    ASSERT(request->key_length <= KEY_BYTES_MAX);
    ring_read(ring, load->key, request->key_length);
    list_init(&load->link);
    load->after_lsn = request->after_lsn;
    load->wants_progress = request->wants_progress;
    load->reply.token = request->token;
    load->reply.key_length = request->key_length;
    load->reply.outcome = LOAD_FAILED;
    *definition = request->definition;
    lane->has_request = false;
    return load;
}

void lane_queue_reply(struct lane *lane, struct load *load)
{
    list_remove(&load->link);
    list_append(&lane->replies, &load->link);
    lane->reply_count++;
    lane->discarded_count += load->reply.outcome == LOAD_DISCARDED;
    lane->value_bytes += load->reply.value_length;
}

/* The header and the key appear together. The value follows as the worker makes room. */
static bool send_reply(struct lane *lane, const struct load *load)
{
    struct ring *ring = &lane->rings->replies;
    size_t head_bytes = sizeof(load->reply) + load->reply.key_length;

    if (lane->sent_bytes == 0) {
        char head[sizeof(load->reply) + KEY_BYTES_MAX];

        if (ring_writable(ring) < head_bytes)
            return false;
        memcpy(mempcpy(head, &load->reply, sizeof(load->reply)), load->key, load->reply.key_length);
        lane->sent_bytes = ring_write(ring, head, head_bytes);
    }

    size_t offset = lane->sent_bytes - head_bytes;

    if (offset < load->reply.value_length)
        lane->sent_bytes +=
            ring_write(ring, load->value + offset, load->reply.value_length - offset);
    return lane->sent_bytes == head_bytes + load->reply.value_length;
}

bool lane_send(struct lane *lane)
{
    uint64_t written = atomic_load(&lane->rings->replies.written);

    LIST_EACH (link, &lane->replies) {
        struct load *load = CONTAINER_OF(link, struct load, link);

        if (!send_reply(lane, load))
            break;
        list_remove(link);
        lane->sent_bytes = 0;
        lane->reply_count--;
        if (load->reply.outcome == LOAD_DISCARDED) {
            lane->discarded_count--;
            lane->discarded_end = atomic_load(&lane->rings->replies.written);
        }
        lane->value_bytes -= load->reply.value_length;
        free(load->value);
        free(load);
    }
    return atomic_load(&lane->rings->replies.written) != written;
}
