/* Keeps a connection full of the runner's operations, and matches replies to them. */
#include "peer/mysql_rows.h"
#include "peer/redis.h"
#include "speaker.h"
#include "spell.h"
#include "text.h"

#include <stdlib.h>

/* Requests are gathered until they make this much, and then sent together. */
#define BATCH_BYTES (16 * KIB)

struct requests {
    struct runner *runner;
    enum protocol protocol;
    struct text_dialect dialect;
    struct mysql_rows mysql;
    char *output;
    uint32_t ring_mask;
    uint32_t oldest;
    uint32_t count;
    struct operation in_flight[]; /* a ring */
};

static void *create(struct runner *runner, struct error *error)
{
    const struct run *run = runner->run;
    uint32_t ring_size = SWEEP_DEPTH;

    while (ring_size < run->options->pipeline)
        ring_size *= 2;

    struct requests *requests =
        malloc(sizeof(*requests) + ring_size * sizeof(struct operation) + BATCH_BYTES +
               TEXT_REQUEST_OVERHEAD_BYTES + run->format.piece_bytes);

    if (requests == NULL) {
        error_format(error, "no memory for the connections' buffers");
        return NULL;
    }
    *requests = (struct requests){
        .runner = runner,
        .protocol = run->options->protocol,
        .mysql = {.format = &run->format},
        .dialect = {&run->format, run->options->protocol == PROTOCOL_META},
        .output = (char *)(requests->in_flight + ring_size),
        .ring_mask = ring_size - 1,
    };
    return requests;
}

static char *write_request(const struct requests *requests, const struct operation *operation,
                           char *out)
{
    if (requests->protocol == PROTOCOL_MYSQL)
        return mysql_rows_write_request(&requests->mysql, operation, out);
    if (requests->protocol == PROTOCOL_REDIS)
        return redis_write_request(requests->dialect.format, operation, out);
    return text_write_request(&requests->dialect, operation, out);
}

static size_t read_reply(const struct requests *requests, struct span input, struct reply *reply)
{
    const struct operation *operation = &requests->in_flight[requests->oldest];

    if (requests->protocol == PROTOCOL_MYSQL)
        return mysql_rows_read_reply(&requests->mysql, operation, input, reply);
    if (requests->protocol == PROTOCOL_REDIS)
        return redis_read_reply(requests->dialect.format, operation, input, reply);
    return text_read_reply(&requests->dialect, operation, input, reply);
}

static bool is_logging_in(const struct requests *requests)
{
    return requests->protocol == PROTOCOL_MYSQL && !mysql_rows_is_ready(&requests->mysql);
}

static FLATTEN NEVER_INLINE char *write_batch(struct requests *requests, uint32_t depth,
                                              uint64_t now_ns)
{
    char *end = requests->output;

    if (unlikely(is_logging_in(requests)))
        return mysql_rows_write_login(&requests->mysql, end);
    while (requests->count < depth && end < requests->output + BATCH_BYTES) {
        struct operation *operation =
            &requests->in_flight[(requests->oldest + requests->count) & requests->ring_mask];

        if (!runner_next(requests->runner, operation, now_ns))
            break;
        requests->count++;
        end = write_request(requests, operation, end);
    }
    return end;
}

/* Half of all calls find the connection full, and must cost next to nothing. */
static bool speak(void *self, struct span *output, uint64_t now_ns)
{
    struct requests *requests = self;
    const struct run *run = requests->runner->run;
    uint32_t depth = run_depth(run, run_phase(run));

    *output = (struct span){requests->output, 0};
    if (requests->count < depth)
        output->length = (size_t)(write_batch(requests, depth, now_ns) - requests->output);
    return true;
}

static void finish_oldest(struct requests *requests, const struct reply *reply, uint64_t now_ns)
{
    runner_finish(requests->runner, &requests->in_flight[requests->oldest], reply, now_ns);
    /* An empty ring starts over, so that a shallow pipeline stays in few cache lines. */
    requests->oldest = --requests->count > 0 ? (requests->oldest + 1) & requests->ring_mask : 0;
}

static NEVER_INLINE bool hear_login(struct requests *requests, struct span *input)
{
    struct run *run = requests->runner->run;
    struct reply reply;
    struct error error;

    while (is_logging_in(requests)) {
        size_t length = mysql_rows_read_login(&requests->mysql, *input, &reply);

        if (length == 0)
            break;
        if (reply.outcome != OUTCOME_DONE) {
            error_format(&error, "%s answered \"%s\"", run->options->server,
                         log_escape(reply.bytes).text);
            run_fail(run, &error);
            return false;
        }
        *input = skip(*input, length);
    }
    return true;
}

static FLATTEN bool hear(void *self, struct span *input, uint64_t now_ns)
{
    struct requests *requests = self;

    if (unlikely(is_logging_in(requests)) && !hear_login(requests, input))
        return false;
    while (input->length > 0 && !is_logging_in(requests)) {
        struct reply reply;

        if (requests->count == 0) {
            runner_complain(requests->runner, "a reply to no request", *input);
            return false;
        }

        size_t length = read_reply(requests, *input, &reply);

        if (length == 0)
            break;
        finish_oldest(requests, &reply, now_ns);
        if (reply.outcome == OUTCOME_GARBLED || reply.outcome == OUTCOME_ABANDONED)
            return false;
        *input = skip(*input, length);
    }
    return true;
}

static uint64_t waiting_since_ns(const void *self, uint64_t now_ns)
{
    const struct requests *requests = self;

    return requests->count > 0 ? requests->in_flight[requests->oldest].sent_ns : now_ns;
}

static void cut_off(void *self, const struct reply *failure, uint64_t now_ns)
{
    struct requests *requests = self;

    while (requests->count > 0)
        finish_oldest(requests, failure, now_ns);
    requests->mysql = (struct mysql_rows){.format = requests->mysql.format};
}

const struct speaker request_speaker = {create, free, speak, hear, waiting_since_ns, cut_off};
