/* Turns the history of a run of transactions into its tallies. */
#include "run.h"

#include "session/account.h"

#include <inttypes.h>

/* Transfers make no money. The sum means something only if the verification read every account. */
static void check_total(struct run *run)
{
    uint64_t opening = (uint64_t)run->keys.count * OPENING_BALANCE;
    uint64_t closing = run_total(run, TALLY_MONEY);

    if (run->options->workload == WORKLOAD_YCSB_F ||
        run_total(run, TALLY_AUDITED) != run->keys.count)
        return;
    run->money_made = (int64_t)(closing - opening);
    if (closing != opening)
        log_error("the accounts held %" PRIu64 " at first, and %" PRIu64 " in the end", opening,
                  closing);
}

void run_judge(struct run *run)
{
    static const enum tally tallies[ANOMALY_COUNT] = {
        [ANOMALY_WRONG] = TALLY_VERDICTS + VERDICT_WRONG,
        [ANOMALY_LOST] = TALLY_VERDICTS + VERDICT_LOST,
        [ANOMALY_STALE] = TALLY_VERDICTS + VERDICT_STALE,
        [ANOMALY_CYCLE] = TALLY_CYCLES,
    };
    struct counter *counters = run->runners[0].tallies;
    struct findings findings;
    struct error error;

    if (history_judge(&run->history, &findings, &error) != 0) {
        run_fail(run, &error);
        return;
    }
    counter_add(&counters[TALLY_CHECKED], findings.committed);
    for (size_t kind = 0; kind < ANOMALY_COUNT; kind++)
        counter_add(&counters[tallies[kind]], findings.counts[kind]);
    history_explain(&run->history, &findings);
    check_total(run);
}
