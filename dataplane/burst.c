#include "burst.h"

#include "inspect/sample.h"
#include "parking.h"
#include "turnover/turnover.h"
#include "worker.h"

/* A connection's share of one turn, however much it has sent. */
#define REQUESTS_PER_TURN_MAX 256
/* A core has about this many misses in flight. Asking for more at once would only stall it. */
#define ITEMS_AHEAD 8
#define VALUES_AHEAD 3

static void stall_at(const struct job *job, enum stall stall)
{
    struct connection *connection = job->connection;

    connection->stall = (uint8_t)stall;
    connection->parser = job->parser;
    connection->parsed_bytes = job->offset;
    connection->wanted_bytes = 0;
}

static void finish_reply(const struct worker *worker, struct connection *connection,
                         size_t output_offset, uint64_t reveals_lsn)
{
    connection->wait.deadline_ns = 0;
    if (unlikely(reveals_lsn >= worker->safe_lsn))
        connection_gate(connection, output_offset, reveals_lsn);
    if (unlikely(connection->output.failed))
        connection->stall = STALL_CLOSING;
}

static void reply(struct worker *worker, const struct job *job, const struct call *call,
                  size_t output_offset)
{
    struct connection *connection = job->connection;
    const struct request *request = &job->request;

    /*
     * The replies to a session's changes are of no use before the commit's, so all go in one send.
     */
    if (unlikely(request->command == COMMAND_SESSION_COMMIT) && connection->gate_count == 0)
        output_offset = 0;
    proto_reply(&connection->parser, request, &call->result, &connection->output);
    finish_reply(worker, connection, output_offset, call->reveals_lsn);
    if (unlikely(request->options & REQUEST_MORE && call->result.status > STATUS_NOT_FOUND))
        connection->is_skipping = true;
    if (unlikely(request->options & REQUEST_CLOSE))
        connection->stall = STALL_CLOSING;
}

/* Returns true if the job is not to be executed now. */
static bool is_held_up(struct worker *worker, const struct job *job, struct call *call)
{
    struct connection *connection = job->connection;

    if (connection->stall == STALL_PARKED) {
        executor_look_ahead(&worker->executor, call);
    } else if (connection->stall == STALL_NONE && connection->is_skipping) {
        connection->is_skipping = job->request.options & REQUEST_MORE;
    } else if (connection->stall == STALL_NONE) {
        /* Nobody will see what it reads. */
        if (connection->is_broken && job->request.command == COMMAND_GET &&
            !(job->request.options & (REQUEST_TOUCH | REQUEST_VIVIFY)))
            return true;
        if (buffer_length(&connection->output) < CONNECTION_OUTPUT_BYTES_MAX)
            return false;
        stall_at(job, STALL_OUTPUT);
    }
    return true;
}

/* Returns true if the call has a result after all. */
static bool wait_or_give_up(struct worker *worker, const struct job *job, struct call *call,
                            enum step step)
{
    if (step != STEP_UNKNOWN && parking_park(job->connection, call, step, job->offset)) {
        stall_at(job, STALL_PARKED);
        return false;
    }
    if (executor_give_up(&worker->executor, call, step) == STEP_DONE)
        return true;
    job->connection->stall = STALL_CLOSING;
    return false;
}

static NEVER_INLINE void run_job(struct worker *worker, const struct job *job)
{
    struct connection *connection = job->connection;
    size_t output_offset = buffer_length(&connection->output);
    struct call call;

    call.request = &job->request;
    call.key = job->key;
    call.waiting_since = parking_waiting_since(connection, job->offset);
    call.ticket = &connection->ticket;
    call.parser = &connection->parser;
    call.output = &connection->output;
    call.cursor = &connection->cursor;
    call.reveals_lsn = 0;
    if (unlikely(is_held_up(worker, job, &call))) {
        worker->burst.finished_count--;
        return;
    }

    enum step step = executor_run(&worker->executor, &call);

    if (unlikely(step == STEP_MORE)) {
        if (call.reveals_lsn >= worker->safe_lsn)
            connection_gate(connection, output_offset, call.reveals_lsn);
        stall_at(job, STALL_OUTPUT);
        worker->burst.finished_count--;
        return;
    }
    if (unlikely(step != STEP_DONE) && !wait_or_give_up(worker, job, &call, step)) {
        worker->burst.finished_count--;
        return;
    }
    reply(worker, job, &call, output_offset);
}

/* Returns false, with nothing done, unless it is a plain get that nothing holds up. */
static bool run_job_quickly(struct worker *worker, struct job *job)
{
    struct connection *connection = job->connection;
    size_t output_offset = buffer_length(&connection->output);
    struct quick_call call = {&job->request,       job->key, &job->lead, &connection->parser,
                              &connection->output, 0};

    if (unlikely(connection->stall != STALL_NONE || connection->is_skipping ||
                 connection->is_broken || output_offset >= CONNECTION_OUTPUT_BYTES_MAX) ||
        !executor_answer_quickly(&worker->executor, &call))
        return false;
    finish_reply(worker, connection, output_offset, call.reveals_lsn);
    return true;
}

static void prefetch_item(struct worker *worker, struct job *job)
{
    if (likely(request_has_key(&job->request)))
        store_prefetch_item(&worker->executor.user, job->key, &job->lead);
    else
        job->lead = (struct lead){0};
}

static NEVER_INLINE void drop_old_items(struct worker *worker)
{
    struct executor *executor = &worker->executor;

    for (unsigned i = 0; i < worker->burst.count; i++)
        turnover_drop_for(executor->turnover, &executor->user, &worker->burst.jobs[i].request);
}

static NEVER_INLINE FLATTEN void run_jobs(struct worker *worker)
{
    struct job *first = worker->burst.jobs;
    struct job *end = first + worker->burst.count;

    if (unlikely(worker->executor.turnover != NULL))
        drop_old_items(worker);
    /* Those that do not finish are taken off again, which costs the others nothing. */
    worker->burst.finished_count += worker->burst.count;
    if (unlikely(worker->sample != NULL))
        sample_attend(worker);
    for (struct job *job = first; job < end && job < first + ITEMS_AHEAD; job++)
        prefetch_item(worker, job);
    for (struct job *job = first; job < end; job++) {
        if (end - job > ITEMS_AHEAD)
            prefetch_item(worker, job + ITEMS_AHEAD);
        if (end - job > VALUES_AHEAD)
            store_prefetch_value(&worker->executor.user, job[VALUES_AHEAD].key,
                                 &job[VALUES_AHEAD].lead);
        if (!run_job_quickly(worker, job))
            run_job(worker, job);
    }
    worker->burst.count = 0;
}

/* Returns false if the input holds no whole request. */
static bool add_job(struct worker *worker, struct connection *connection)
{
    struct burst *burst = &worker->burst;
    struct job *job = &burst->jobs[burst->count];
    struct span input = connection_input(connection);
    struct parse_context context = {worker->item_max_bytes, burst->keys[burst->count],
                                    burst->parts};

    job->connection = connection;
    job->offset = connection->parsed_bytes;
    job->parser = connection->parser;

    struct parsed parsed = proto_parse(
        &connection->parser, &context,
        (struct span){input.bytes + job->offset, input.length - job->offset}, &job->request);

    connection->parsed_bytes += (uint32_t)parsed.used_bytes;
    connection->wanted_bytes = parsed.has_request ? 0 : (uint32_t)parsed.wanted_bytes;
    if (!parsed.has_request)
        return false;
    if (request_has_key(&job->request)) {
        job->key = store_key(&worker->executor.user, job->request.key);
        store_prefetch_bucket(&worker->executor.user, job->key);
    }
    /* There is room for the parts of only one request. */
    if (++burst->count == BURST_JOBS_MAX || request_has_parts(&job->request))
        run_jobs(worker);
    return true;
}

NEVER_INLINE FLATTEN void burst_run(struct worker *worker)
{
    LIST_EACH (node, &worker->ready) {
        struct connection *connection = CONTAINER_OF(node, struct connection, ready);
        /* Parsing ahead of a request that will probably be parked again is waste. */
        unsigned share = connection->is_resuming ? 1 : REQUESTS_PER_TURN_MAX;

        connection->is_resuming = false;
        while (share-- > 0 && connection_can_run(connection) && add_job(worker, connection))
            continue;
    }
    run_jobs(worker);
}
