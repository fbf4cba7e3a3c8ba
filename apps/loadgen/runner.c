/* Makes up one thread's operations, and judges their replies. */
#include "run.h"

#include <stdlib.h>

/* A write that finds its key busy draws again so many times, and then becomes a read. */
#define DRAWS_MAX 16
#define COMPLAINTS_MAX 5

static bool make_write(struct runner *runner, struct operation *operation)
{
    struct run *run = runner->run;

    if (run->ledger == NULL)
        operation->version = (uint32_t)random_next(&runner->random);
    else if (run->writes_overlap)
        operation->version = ledger_begin_overlapping(run->ledger, operation->key);
    else if (!ledger_begin_write(run->ledger, operation->key, &operation->version))
        return false;
    operation->verb = value_write(&run->format, operation->version).first == operation->version
                          ? VERB_SET
                          : VERB_APPEND;
    return true;
}

static void choose_from_workload(struct runner *runner, struct operation *operation)
{
    const struct run *run = runner->run;
    bool is_read = random_below(&runner->random, 100) < run->read_percent;

    for (unsigned draw = 0; draw < DRAWS_MAX; draw++) {
        operation->key = keys_choose(&run->keys, &runner->random);
        if (is_read || make_write(runner, operation))
            return;
    }
}

static bool choose_from_sweep(struct runner *runner, struct operation *operation)
{
    struct run *run = runner->run;
    bool is_load = operation->phase == PHASE_LOAD;

    for (;;) {
        uint64_t key =
            runner->sweep_again_count > 0
                ? runner->sweep_again[--runner->sweep_again_count]
                : atomic_fetch_add(is_load ? &run->next_to_load : &run->next_to_verify, 1);

        if (key >= run->keys.count)
            return false;
        operation->key = (uint32_t)key;
        if (!is_load || make_write(runner, operation))
            return true;
        runner_count(runner, TALLY_SWEPT);
    }
}

/* Sets that misses call for come first, so there are never more than there is room in flight. */
static bool choose_from_trace(struct runner *runner, struct operation *operation, uint64_t now_ns)
{
    struct run *run = runner->run;

    while (runner->missed_count > 0) {
        operation->key = runner->missed[--runner->missed_count];
        if (make_write(runner, operation))
            return true;
        runner_count(runner, TALLY_REPLAYED);
    }

    uint64_t place = atomic_fetch_add(&run->next_to_replay, 1);

    if (place >= run->trace->request_count) {
        pace_rest(&runner->pace, now_ns);
        return false;
    }
    operation->key = run->trace->keys[place];
    return true;
}

static bool choose(struct runner *runner, struct operation *operation, uint64_t now_ns)
{
    if (operation->phase != PHASE_MEASURE && operation->phase != PHASE_WARM_UP) {
        operation->arrival = (struct arrival){NULL, now_ns};
        return phase_is_sweep(operation->phase) && choose_from_sweep(runner, operation);
    }
    if (!pace_admit(&runner->pace, now_ns, &operation->arrival))
        return false;
    if (runner->run->trace != NULL)
        return choose_from_trace(runner, operation, now_ns);
    choose_from_workload(runner, operation);
    return true;
}

bool runner_next(struct runner *runner, struct operation *operation, uint64_t now_ns)
{
    struct run *run = runner->run;

    operation->phase = run_phase(run);
    operation->verb = VERB_GET;
    if (!choose(runner, operation, now_ns))
        return false;

    operation->sent_ns = now_ns;
    operation->name_length = keys_spell(&run->keys, operation->key, operation->name);
    if (run->options->check)
        operation->due = ledger_due(run->ledger, operation->key);
    runner_count(runner, TALLY_IN_FLIGHT);
    return true;
}

/* Only the first few of each kind are logged. */
static bool may_complain(struct run *run, bool is_anomaly)
{
    return run->complaints[is_anomaly] < COMPLAINTS_MAX &&
           run->complaints[is_anomaly]++ < COMPLAINTS_MAX;
}

static NEVER_INLINE void count_error(struct runner *runner, const struct operation *operation,
                                     const char *what, struct span detail)
{
    runner_count(runner, TALLY_ERRORS);
    if (may_complain(runner->run, false))
        log_warning("%s %s: %s: %s", verb_name(operation->verb).bytes,
                    log_escape(operation_name(operation)).text, what, log_escape(detail).text);
}

bool runner_count_anomaly(struct runner *runner, enum verdict verdict)
{
    runner_count(runner, TALLY_VERDICTS + verdict);
    return may_complain(runner->run, true);
}

static NEVER_INLINE void count_verdict(struct runner *runner, const struct operation *operation,
                                       enum verdict verdict, struct span shown)
{
    static const char *const names[VERDICT_COUNT] = {
        [VERDICT_WRONG] = "wrong", [VERDICT_STALE] = "stale", [VERDICT_LOST] = "lost"};

    runner_count(runner, TALLY_CHECKED);
    if (verdict != VERDICT_RIGHT && runner_count_anomaly(runner, verdict))
        log_error("%s value: %s %s had to show version %08x, but got \"%s\"", names[verdict],
                  verb_name(operation->verb).bytes, log_escape(operation_name(operation)).text,
                  operation->due.pieces != 0 ? writes_newest(operation->due) : 0,
                  log_escape(shown).text);
}

static void judge_hit(struct runner *runner, const struct operation *operation, struct span value)
{
    const struct run *run = runner->run;
    struct writes shown;

    if (run->options->check) {
        enum verdict verdict = ledger_judge(run->ledger, operation->key, operation->due, value);

        /* With every write over, an earlier state is not just late. */
        if (verdict == VERDICT_STALE && operation->phase == PHASE_VERIFY)
            verdict = VERDICT_LOST;
        count_verdict(runner, operation, verdict, value);
    } else if (unlikely(!value_read(&run->format, operation->key, value, &shown))) {
        count_error(runner, operation, "not a value of this key", value);
    }
}

static void judge(struct runner *runner, const struct operation *operation,
                  const struct reply *reply)
{
    const struct options *options = runner->run->options;

    switch (reply->outcome) {
    case OUTCOME_DONE:
        if (operation->verb == VERB_GET)
            judge_hit(runner, operation, reply->bytes);
        break;
    case OUTCOME_MISS:
        if (options->check) {
            bool is_lost = operation->due.pieces != 0 && !options->allow_misses;

            count_verdict(runner, operation, is_lost ? VERDICT_LOST : VERDICT_RIGHT, reply->bytes);
        }
        break;
    case OUTCOME_GARBLED:
        count_error(runner, operation, "malformed reply", reply->bytes);
        if (options->check)
            count_verdict(runner, operation, VERDICT_WRONG, reply->bytes);
        break;
    case OUTCOME_REFUSED:
        count_error(runner, operation, "refused", reply->bytes);
        break;
    case OUTCOME_CUT_OFF:
    case OUTCOME_ABANDONED:
        count_error(runner, operation, "failed", reply->bytes);
        break;
    }
}

static void log_acknowledgement(const struct run *run, const struct operation *operation)
{
    char *piece = malloc(run->format.piece_bytes);

    ASSERT(piece != NULL);

    const char *end = value_make_piece(&run->format, operation->key, operation->version, piece);

    fprintf(run->ack_log, "%s %.*s %.*s\n", verb_name(operation->verb).bytes,
            (int)operation->name_length, operation->name, (int)(end - piece), piece);
    free(piece);
}

static NEVER_INLINE void finish_write(const struct run *run, const struct operation *operation,
                                      enum outcome outcome)
{
    static const enum write_fate fates[] = {
        [OUTCOME_DONE] = WRITE_ACKNOWLEDGED, [OUTCOME_MISS] = WRITE_REFUSED,
        [OUTCOME_REFUSED] = WRITE_REFUSED,   [OUTCOME_GARBLED] = WRITE_ABANDONED,
        [OUTCOME_CUT_OFF] = WRITE_CUT_OFF,   [OUTCOME_ABANDONED] = WRITE_ABANDONED,
    };

    /* While the key is still busy, so that its lines are in the order of its writes. */
    if (run->ack_log != NULL && outcome == OUTCOME_DONE)
        log_acknowledgement(run, operation);
    (run->writes_overlap ? ledger_end_overlapping : ledger_end_write)(
        run->ledger, operation->key, operation->version, fates[outcome]);
}

static void measure(struct runner *runner, const struct operation *operation, enum outcome outcome)
{
    runner_count(runner, operation->verb == VERB_GET ? TALLY_READS : TALLY_WRITES);
    if (outcome == OUTCOME_MISS)
        runner_count(runner, TALLY_MISSES);
}

static void follow_trace(struct runner *runner, const struct operation *operation,
                         enum outcome outcome)
{
    if (outcome == OUTCOME_MISS && operation->verb == VERB_GET)
        runner->missed[runner->missed_count++] = operation->key;
    else
        runner_count(runner, TALLY_REPLAYED);
}

void runner_finish(struct runner *runner, const struct operation *operation,
                   const struct reply *reply, uint64_t now_ns)
{
    const struct run *run = runner->run;
    bool is_answered = reply->outcome != OUTCOME_CUT_OFF && reply->outcome != OUTCOME_ABANDONED;
    bool is_served = reply->outcome == OUTCOME_DONE || reply->outcome == OUTCOME_MISS;

    judge(runner, operation, reply);
    if (operation->verb != VERB_GET && run->ledger != NULL)
        finish_write(run, operation, reply->outcome);
    if (runner_time(runner, operation->arrival, is_served, now_ns))
        measure(runner, operation, reply->outcome);
    if (run->trace != NULL && !phase_is_sweep(operation->phase))
        follow_trace(runner, operation, reply->outcome);

    if (is_answered)
        runner_count(runner, TALLY_ANSWERED);
    if (phase_is_sweep(operation->phase) && is_answered)
        runner_count(runner, TALLY_SWEPT);
    else if (phase_is_sweep(operation->phase))
        runner->sweep_again[runner->sweep_again_count++] = operation->key;
    counter_subtract(&runner->tallies[TALLY_IN_FLIGHT], 1);
}

NEVER_INLINE void runner_complain(struct runner *runner, const char *what, struct span detail)
{
    runner_count(runner, TALLY_ERRORS);
    if (may_complain(runner->run, false))
        log_warning("%s: %s", what, log_escape(detail).text);
}

void runner_connected(struct runner *runner)
{
    runner_count(runner, TALLY_CONNECTED);
}

void runner_disconnected(struct runner *runner)
{
    counter_subtract(&runner->tallies[TALLY_CONNECTED], 1);
}

void runner_cannot_connect(struct runner *runner, const char *cause)
{
    struct error error;

    if (run_phase(runner->run) != PHASE_CONNECT)
        return;
    error_format(&error, "cannot connect to %s: %s", runner->run->options->server, cause);
    run_fail(runner->run, &error);
}
