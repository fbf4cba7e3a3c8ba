/*
 * A run: the main thread moves it from phase to phase, and on each other thread a runner makes up
 * the operations of the current phase and accounts for their replies. Drivers carry them.
 */
#pragma once

#include "access/login.h"
#include "access/tunnel.h"
#include "application/receipts.h"
#include "base/counter.h"
#include "check/history.h"
#include "histogram.h"
#include "keys.h"
#include "ledger.h"
#include "operation.h"
#include "pace.h"
#include "timeline.h"
#include "trace.h"

#include <pthread.h>

/* Sweeps are not measured, so they keep at least this many in flight on a connection. */
#define SWEEP_DEPTH 16

/* Those down to TALLY_MISSES count only while the run is measuring. */
enum tally {
    TALLY_READS,
    TALLY_WRITES,
    TALLY_ABORTS,
    TALLY_RETRIED,     /* transactions that took more than one attempt */
    TALLY_ROLLED_BACK, /* those of an application that chose to */
    TALLY_RATED,       /* those that count towards tpmC */
    TALLY_PROMPT,      /* those that took at most 100 ms */
    TALLY_MISSES,
    TALLY_CONNECTED, /* a gauge */
    TALLY_IN_FLIGHT, /* a gauge */
    TALLY_ANSWERED,
    TALLY_SWEPT,    /* keys that a sweep is done with */
    TALLY_REPLAYED, /* requests of the trace, with the set that a miss calls for */
    TALLY_SPUN_NS,  /* polling, with nothing to do */
    TALLY_ERRORS,
    TALLY_CUT_OFF, /* the errors that are transactions whose connection ended */
    TALLY_DEATHS,
    TALLY_RESOLVED, /* commits whose outcome had to be asked for */
    TALLY_UNKNOWN,  /* and those whose outcome was never learnt */
    TALLY_AUDITED,  /* accounts that the verification read */
    TALLY_MONEY,    /* and the sum of their balances */
    TALLY_CHECKED,
    TALLY_CYCLES,
    TALLY_INCONSISTENT, /* conditions that the database breaks */
    TALLY_VERDICTS,     /* the first of VERDICT_COUNT */
    TALLY_COUNT = TALLY_VERDICTS + VERDICT_COUNT,
};

struct runner {
    struct run *run;
    pthread_t thread;
    _Atomic pid_t thread_id;
    uint64_t marked_busy_ns; /* the main thread's; see busy.h */
    unsigned connection_count;
    struct random random;
    uint32_t *sweep_again; /* keys whose turn in a sweep ended with their connection */
    size_t sweep_again_count;
    uint32_t *missed; /* keys of the trace that are yet to be set */
    size_t missed_count;
    struct pace pace;
    struct counter tallies[TALLY_COUNT];
    struct histogram latencies_ns; /* in a closed loop */
} CACHE_ALIGNED;

/* One rate of the open loop. */
struct step {
    double rate;
    uint64_t began_ns; /* after its warm-up */
    uint64_t ended_ns;
    double busy;

    /* Known after run_gather(). */
    uint64_t ops;
    uint64_t unsent;
    struct histogram latencies_ns;
};

struct run {
    const struct options *options;
    struct keys keys;
    struct value_format format;
    struct ledger *ledger; /* NULL unless versions matter */
    FILE *ack_log;
    unsigned read_percent;
    uint64_t timeout_ns;
    uint64_t measured_ns;
    uint64_t drain_ns; /* from the end of the measuring until there was no backlog */
    uint64_t sweep_count;
    bool writes_overlap;           /* a key may have several in flight, though the ledger is kept */
    char cache_configuration[192]; /* the server, for libmemcached */

    struct login login;
    struct tunnel_settings tls;

    const struct trace *trace; /* NULL unless one is replayed */
    struct link *link;         /* the dpdk driver's */

    /* For transactions. */
    uint32_t id;
    uint64_t lease_ms;
    _Atomic uint64_t client_count;
    _Atomic uint64_t version_count;
    struct history history;
    int64_t money_made; /* by the end of a checked run, in a bank that should have made none */

    /* For applications. */
    int64_t first_stamp;
    struct receipts receipts;
    _Atomic unsigned active_count; /* the clients past so many rest */
    double soar;                   /* the best rate of a step in which 95% were prompt */
    unsigned soar_connections;

    struct runner *runners;
    unsigned started_count;
    _Atomic enum phase phase;
    _Atomic uint64_t next_to_load CACHE_ALIGNED;
    _Atomic uint64_t next_to_replay;
    _Atomic uint64_t next_to_verify;
    _Atomic unsigned complaints[2]; /* about errors, and about anomalies */

    _Atomic bool has_failed;
    struct error failure; /* the first; read it once the threads have ended */

    /* What was measured. Only the main thread uses these. */
    bool is_stopped; /* by a signal */
    struct step *steps;
    unsigned step_count;
    double offered_rate; /* just now */
    double top_rate;     /* as --sweep found it */
    double busy;         /* the most of any step */
    struct sample totals;
    struct timeline timeline;
    struct histogram latencies_ns; /* of all steps, after run_gather() */
};

/* run.c, for the main thread */

/* After a failure, too, the run has to be destroyed. */
int run_init(struct run *run, const struct options *options, const struct trace *trace,
             struct error *error);
void run_destroy(struct run *run);

uint64_t run_total(const struct run *run, enum tally tally);
uint64_t run_ops(const struct run *run);
uint64_t run_anomalies(const struct run *run);

/* Ends the run early, for this reason. Any thread may call it. */
void run_fail(struct run *run, const struct error *error);

static inline enum phase run_phase(const struct run *run)
{
    return atomic_load_explicit(&run->phase, memory_order_acquire);
}

static inline bool phase_is_sweep(enum phase phase)
{
    return phase == PHASE_LOAD || phase == PHASE_VERIFY;
}

/* How many requests a connection may have in flight. */
static inline uint32_t run_depth(const struct run *run, enum phase phase)
{
    return (uint32_t)max_u64(run->options->pipeline, phase_is_sweep(phase) ? SWEEP_DEPTH : 1);
}

/* phases.c and measure.c, for the main thread */

/* Goes through every phase. SIGINT or SIGTERM cuts the measuring short. */
void run_perform(struct run *run);

/* Stays in a phase for a time, or until enough is done. Returns how long that was. */
uint64_t run_spend(struct run *run, enum phase phase, uint64_t duration_ns);

/* It has reached --ops or the end of the trace, or has had a signal or a failure. */
bool run_has_done_enough(const struct run *run);

/* Waits for the requests in flight, and with --drain for the backlog. */
void run_settle(struct run *run);

void run_measure(struct run *run);

/* Adds up the runners' latencies, once their threads have ended. */
void run_gather(struct run *run);

/* verdict.c: checks the history of a run of transactions, once its threads have ended. */
void run_judge(struct run *run);

/* runner.c, for drivers */

/* Returns false if there is nothing to send in this phase. */
bool runner_next(struct runner *runner, struct operation *operation, uint64_t now_ns);
void runner_finish(struct runner *runner, const struct operation *operation,
                   const struct reply *reply, uint64_t now_ns);

static inline void runner_count(struct runner *runner, enum tally tally)
{
    counter_add(&runner->tallies[tally], 1);
}

/* Records the latency of an operation that has ended. Returns whether it counts as one measured. */
static inline bool runner_time(struct runner *runner, struct arrival arrival, bool is_served,
                               uint64_t now_ns)
{
    if (arrival.lap != NULL)
        return lap_record(arrival, is_served, now_ns);
    if (!is_served || run_phase(runner->run) != PHASE_MEASURE)
        return false;
    histogram_record(&runner->latencies_ns, now_ns - arrival.due_ns);
    return true;
}

/* Counts an error, and logs it if it is among the first. */
void runner_complain(struct runner *runner, const char *what, struct span detail);

/* Returns true if it is among the first, which the caller logs. */
bool runner_count_anomaly(struct runner *runner, enum verdict verdict);

void runner_connected(struct runner *runner);
void runner_disconnected(struct runner *runner);
/* A run cannot start unless every connection opens. Later, the driver just tries again. */
void runner_cannot_connect(struct runner *runner, const char *cause);

/* The drivers. Each serves one runner's connections until PHASE_DONE. */

int drive_sockets(struct runner *runner, struct error *error);
int drive_libmemcached(struct runner *runner, struct error *error);
int drive_dpdk(struct runner *runner, struct error *error);
int drive_libweir(struct runner *runner, struct error *error);

/* The device that the dpdk driver's runners share. It outlives them. */
struct link *link_open(const struct options *options, struct error *error);
void link_close(struct link *link);
