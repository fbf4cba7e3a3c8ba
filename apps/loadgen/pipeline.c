#include "pipeline.h"

#include "base/clock.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Requests are gathered until they make this much, and then sent together. */
#define BATCH_BYTES (16 * KIB)
#define ROUND_INTERVAL_NS (10 * NS_PER_MS)
#define RECONNECT_DELAY_NS (50 * NS_PER_MS)
/* More handshakes at once could overflow the server's backlog. */
#define CONNECTING_MAX 512

static void enter(struct pipeline *pipeline, enum pipeline_state state)
{
    struct fleet *fleet = pipeline->fleet;

    fleet->connecting_count -= pipeline->state == PIPELINE_CONNECTING;
    fleet->connecting_count += state == PIPELINE_CONNECTING;
    pipeline->state = state;
    pipeline->since_ns = fleet->now_ns;
}

static void finish_oldest(struct pipeline *pipeline, const struct reply *reply)
{
    struct fleet *fleet = pipeline->fleet;

    runner_finish(fleet->runner, &pipeline->in_flight[pipeline->oldest], reply, fleet->now_ns);
    /* An empty ring starts over, so that a shallow pipeline stays in few cache lines. */
    pipeline->oldest =
        --pipeline->in_flight_count > 0 ? (pipeline->oldest + 1) & fleet->ring_mask : 0;
}

static void drop(struct pipeline *pipeline, enum outcome outcome, const char *cause)
{
    struct fleet *fleet = pipeline->fleet;

    while (pipeline->in_flight_count > 0)
        finish_oldest(pipeline, &(struct reply){outcome, {cause, strlen(cause)}});
    if (pipeline->state == PIPELINE_OPEN)
        runner_disconnected(fleet->runner);
    runner_cannot_connect(fleet->runner, cause);
    fleet->transport->close(pipeline);
    pipeline->is_blocked = false;
    pipeline->output_start = pipeline->output_end = pipeline->partial_bytes = 0;
    enter(pipeline, PIPELINE_CLOSED);
}

static void gather_requests(struct pipeline *pipeline)
{
    struct fleet *fleet = pipeline->fleet;
    uint32_t depth = run_depth(fleet->runner->run, fleet->phase);
    char *end = pipeline->output;

    while (pipeline->in_flight_count < depth && end < pipeline->output + BATCH_BYTES) {
        struct operation *operation =
            &pipeline->in_flight[(pipeline->oldest + pipeline->in_flight_count) & fleet->ring_mask];

        if (!runner_next(fleet->runner, operation, fleet->now_ns))
            break;
        pipeline->in_flight_count++;
        end = text_write_request(&fleet->dialect, operation, end);
    }
    pipeline->output_start = 0;
    pipeline->output_end = (size_t)(end - pipeline->output);
}

static void fill(struct pipeline *pipeline)
{
    while (!pipeline->is_blocked) {
        if (pipeline->output_start == pipeline->output_end)
            gather_requests(pipeline);

        struct span unsent = {pipeline->output + pipeline->output_start,
                              pipeline->output_end - pipeline->output_start};

        if (unsent.length == 0)
            return;
        pipeline->output_start += pipeline->fleet->transport->send(pipeline, unsent);
        pipeline->is_blocked = pipeline->output_start < pipeline->output_end;
    }
}

void pipeline_opened(struct pipeline *pipeline)
{
    enter(pipeline, PIPELINE_OPEN);
    runner_connected(pipeline->fleet->runner);
    fill(pipeline);
}

void pipeline_writable(struct pipeline *pipeline)
{
    pipeline->is_blocked = false;
    fill(pipeline);
}

void pipeline_broken(struct pipeline *pipeline, const char *cause)
{
    drop(pipeline, OUTCOME_CUT_OFF, cause);
}

static void keep_partial(struct pipeline *pipeline, struct span bytes)
{
    size_t needed = pipeline->partial_bytes + bytes.length;

    if (needed > pipeline->partial_capacity) {
        pipeline->partial_capacity = 2 * needed;
        pipeline->partial = realloc(pipeline->partial, pipeline->partial_capacity);
        ASSERT(pipeline->partial != NULL);
    }
    memcpy(pipeline->partial + pipeline->partial_bytes, bytes.bytes, bytes.length);
    pipeline->partial_bytes = needed;
}

/* Moves `input` past every whole reply. Returns false if the connection had to be dropped. */
static bool read_replies(struct pipeline *pipeline, struct span *input)
{
    while (input->length > 0) {
        struct reply reply;

        if (pipeline->in_flight_count == 0) {
            runner_unasked(pipeline->fleet->runner, *input);
            drop(pipeline, OUTCOME_ABANDONED, log_escape(*input).text);
            return false;
        }

        size_t length = text_read_reply(&pipeline->fleet->dialect,
                                        &pipeline->in_flight[pipeline->oldest], *input, &reply);

        if (length == 0)
            break;
        finish_oldest(pipeline, &reply);
        if (reply.outcome == OUTCOME_GARBLED || reply.outcome == OUTCOME_ABANDONED) {
            drop(pipeline, OUTCOME_ABANDONED, "an earlier reply broke the connection");
            return false;
        }
        *input = (struct span){input->bytes + length, input->length - length};
    }
    return true;
}

void pipeline_received(struct pipeline *pipeline, struct span bytes)
{
    bool continues_a_reply = pipeline->partial_bytes > 0;

    if (unlikely(continues_a_reply)) {
        keep_partial(pipeline, bytes);
        bytes = (struct span){pipeline->partial, pipeline->partial_bytes};
    }
    if (!read_replies(pipeline, &bytes))
        return;
    if (unlikely(continues_a_reply)) {
        if (bytes.length < pipeline->partial_bytes)
            memmove(pipeline->partial, bytes.bytes, bytes.length);
        pipeline->partial_bytes = bytes.length;
    } else if (unlikely(bytes.length > 0)) {
        keep_partial(pipeline, bytes);
    }
    fill(pipeline);
}

static void begin_connecting(struct pipeline *pipeline)
{
    int result = pipeline->fleet->transport->connect(pipeline);

    enter(pipeline, result == 0 ? PIPELINE_CONNECTING : PIPELINE_CLOSED);
    if (result != 0)
        runner_cannot_connect(pipeline->fleet->runner, strerror(-result));
}

static void tend(struct pipeline *pipeline)
{
    const struct fleet *fleet = pipeline->fleet;
    uint64_t timeout_ns = fleet->runner->run->timeout_ns;
    uint64_t in_state_ns = fleet->now_ns - pipeline->since_ns;

    switch (pipeline->state) {
    case PIPELINE_CLOSED:
        if (in_state_ns >= RECONNECT_DELAY_NS && fleet->connecting_count < CONNECTING_MAX)
            begin_connecting(pipeline);
        break;
    case PIPELINE_CONNECTING:
        if (in_state_ns > timeout_ns)
            drop(pipeline, OUTCOME_ABANDONED, "timed out");
        break;
    case PIPELINE_OPEN:
        if (pipeline->in_flight_count > 0 &&
            fleet->now_ns - pipeline->in_flight[pipeline->oldest].sent_ns > timeout_ns)
            drop(pipeline, OUTCOME_ABANDONED, "timed out");
        else
            fill(pipeline);
        break;
    }
}

bool fleet_tend(struct fleet *fleet)
{
    enum phase phase = run_phase(fleet->runner->run);

    if (likely(phase == fleet->phase && fleet->now_ns < fleet->next_round_ns))
        return true;
    if (phase == PHASE_DONE)
        return false;
    fleet->phase = phase;
    fleet->next_round_ns = fleet->now_ns + ROUND_INTERVAL_NS;
    for (unsigned i = 0; i < fleet->runner->connection_count; i++)
        tend(&fleet->pipelines[i]);
    return true;
}

int fleet_init(struct fleet *fleet, const struct transport *transport, struct runner *runner,
               struct error *error)
{
    const struct run *run = runner->run;
    uint32_t ring_size = SWEEP_DEPTH;

    while (ring_size < run->options->pipeline)
        ring_size *= 2;
    *fleet = (struct fleet){
        .transport = transport,
        .runner = runner,
        .dialect = {&run->format, run->options->protocol == PROTOCOL_META},
        .pipelines = calloc(runner->connection_count, sizeof(*fleet->pipelines)),
        .ring_mask = ring_size - 1,
        .now_ns = clock_monotonic_ns(),
    };

    bool has_memory = fleet->pipelines != NULL;

    for (unsigned i = 0; has_memory && i < runner->connection_count; i++) {
        struct pipeline *pipeline = &fleet->pipelines[i];

        pipeline->fleet = fleet;
        pipeline->in_flight = malloc(ring_size * sizeof(*pipeline->in_flight));
        pipeline->output =
            malloc(BATCH_BYTES + TEXT_REQUEST_OVERHEAD_BYTES + run->format.piece_bytes);
        has_memory = pipeline->in_flight != NULL && pipeline->output != NULL;
    }
    return has_memory ? 0 : error_set(error, ENOMEM, "no memory for the connections' buffers");
}

void fleet_destroy(struct fleet *fleet)
{
    for (unsigned i = 0; fleet->pipelines != NULL && i < fleet->runner->connection_count; i++) {
        struct pipeline *pipeline = &fleet->pipelines[i];

        if (pipeline->state != PIPELINE_CLOSED)
            fleet->transport->close(pipeline);
        free(pipeline->in_flight);
        free(pipeline->output);
        free(pipeline->partial);
    }
    free(fleet->pipelines);
}
