#include "feed.h"

#include "base/bytes.h"

#include <inttypes.h>
#include <stdlib.h>

/* Drawn beforehand, since Zipf's law costs more than a request. They repeat after so many. */
#define CHOSEN_KEYS (UINT64_C(1) << 23)
#define KEY_BYTES 16
#define LINE_BYTES_MAX 128

static struct feed *feed_of(struct port *port)
{
    return CONTAINER_OF(port, struct feed, port);
}

static char *put(char *at, struct span text)
{
    return bytes_copy(at, text.bytes, text.length);
}

/* A letter for each four bits. */
static char *put_key(char *at, uint32_t key)
{
    uint64_t letters = key;

    letters = (letters | letters << 16) & UINT64_C(0x0000ffff0000ffff);
    letters = (letters | letters << 8) & UINT64_C(0x00ff00ff00ff00ff);
    letters = (letters | letters << 4) & UINT64_C(0x0f0f0f0f0f0f0f0f);
    letters += UINT64_C(0x6161616161616161);
    memcpy(put(at, SPAN("the:key:")), &letters, sizeof(letters));
    return at + KEY_BYTES;
}

/* The value is whatever its place holds. */
static struct span make_request(struct feed *feed, char *start)
{
    const struct work *work = &feed->work;
    uint32_t key = work->in_order ? (uint32_t)((work->first_key + feed->sent) % work->keys)
                                  : feed->chosen_keys[feed->sent % CHOSEN_KEYS];
    char *at = start;

    if (work->write_percent > 0 && random_below(&feed->random, 100) < work->write_percent) {
        at = put_key(put(at, work->appends ? SPAN("append ") : SPAN("set ")), key);
        at = put(at, (struct span){feed->write_tail, feed->write_tail_length}) + work->value_bytes;
    } else {
        at = put_key(put(at, SPAN("get ")), key);
    }
    return (struct span){start, (size_t)(put(at, SPAN("\r\n")) - start)};
}

static bool poll_feed(struct port *port, uint64_t now_ns)
{
    struct feed *feed = feed_of(port);

    (void)now_ns;
    for (unsigned i = 0; i < FEED_CLIENTS && feed->sent < feed->limit; i++) {
        struct feed_client *client = &feed->clients[i];

        if (client->is_waiting)
            continue;
        client->is_waiting = true;
        link_received(&client->link, make_request(feed, client->request));
        feed->sent++;
    }
    return true;
}

static size_t take_reply(struct link *link, struct span bytes)
{
    struct feed *feed = feed_of(link->port);
    bool is_hit = bytes.length > KEY_BYTES && memcmp(bytes.bytes, "VALUE ", 6) == 0;
    bool is_stored = bytes.length == 8 && memcmp(bytes.bytes, "STORED\r\n", 8) == 0;

    CONTAINER_OF(link, struct feed_client, link)->is_waiting = false;
    feed->answered++;
    feed->faults += !is_hit && !is_stored;
    return bytes.length;
}

static void flush_feed(struct port *port, uint64_t now_ns)
{
    (void)port, (void)now_ns;
}

static void close_client(struct link *link, bool reset)
{
    (void)link;
    ASSERT(!reset);
}

static void destroy_feed(struct port *port)
{
    struct feed *feed = feed_of(port);

    for (unsigned i = 0; i < FEED_CLIENTS; i++)
        free(feed->clients[i].request);
    free(feed->chosen_keys);
    free(feed);
}

struct feed *feed_attach(struct worker *worker)
{
    static const struct port_operations operations = {
        .poll = poll_feed,
        .flush = flush_feed,
        .destroy = destroy_feed,
        .send = take_reply,
        .close = close_client,
    };
    struct feed *feed = calloc(1, sizeof(*feed));

    ASSERT(feed != NULL);
    feed->port = (struct port){.operations = &operations, .wait_fd = -1};
    feed->random.state = worker->index + 1;
    feed->chosen_keys = malloc(CHOSEN_KEYS * sizeof(*feed->chosen_keys));
    ASSERT(feed->chosen_keys != NULL);
    worker->ports[worker->port_count++] = &feed->port;
    for (unsigned i = 0; i < FEED_CLIENTS; i++) {
        feed->clients[i].link.port = &feed->port;
        ASSERT(link_opened(worker, &feed->clients[i].link));
    }
    return feed;
}

static void choose_keys(struct feed *feed)
{
    struct options options = {
        .keys = (uint32_t)feed->work.keys,
        .prefix = "",
        .distribution = feed->work.zipfian ? DISTRIBUTION_ZIPFIAN : DISTRIBUTION_UNIFORM,
    };
    struct keys keys;

    keys_init(&keys, &options);
    for (uint64_t i = 0; i < min_u64(feed->limit, CHOSEN_KEYS); i++)
        feed->chosen_keys[i] = keys_choose(&keys, &feed->random);
}

void feed_begin(struct feed *feed, const struct work *work, uint64_t limit)
{
    feed->work = *work;
    feed->limit = limit;
    feed->sent = feed->answered = feed->faults = 0;
    feed->write_tail_length =
        (size_t)snprintf(feed->write_tail, sizeof(feed->write_tail),
                         " 0 %" PRIu64 " %" PRIu64 "\r\n", work->ttl_s, work->value_bytes);
    for (unsigned i = 0; i < FEED_CLIENTS; i++) {
        free(feed->clients[i].request);
        feed->clients[i].request = calloc(1, LINE_BYTES_MAX + work->value_bytes);
        ASSERT(feed->clients[i].request != NULL);
    }
    if (!work->in_order)
        choose_keys(feed);
}
