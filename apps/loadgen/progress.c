#include "report.h"

#include <inttypes.h>
#include <unistd.h>

#define ERASE_LINE "\r\033[K"

struct progress progress_begin(const struct run *run, enum phase phase)
{
    uint64_t now_ns = clock_monotonic_ns();

    return (struct progress){
        .phase = phase,
        .start_ns = now_ns,
        .swept_at_start = run_total(run, TALLY_SWEPT),
        .shown_ns = now_ns,
        .answered_when_shown = run_total(run, TALLY_ANSWERED),
    };
}

void progress_show(struct progress *progress, const struct run *run)
{
    static const char *const doings[] = {
        [PHASE_CONNECT] = "connecting", [PHASE_LOAD] = "loading",    [PHASE_WARM_UP] = "warming up",
        [PHASE_MEASURE] = "measuring",  [PHASE_SETTLE] = "settling", [PHASE_DRAIN] = "draining",
        [PHASE_VERIFY] = "verifying",
    };
    uint64_t now_ns = clock_monotonic_ns();

    if (run->options->quiet || now_ns - progress->shown_ns < NS_PER_S)
        return;

    uint64_t answered = run_total(run, TALLY_ANSWERED);
    uint64_t swept = run_total(run, TALLY_SWEPT) - progress->swept_at_start;

    progress->is_on_screen = isatty(STDERR_FILENO);
    flockfile(stderr);
    fprintf(stderr, "%s%s", progress->is_on_screen ? ERASE_LINE : "", doings[progress->phase]);
    if (phase_is_sweep(progress->phase))
        fprintf(stderr, " %" PRIu64 "%%", 100 * swept / max_u64(run->sweep_count, 1));
    else
        fprintf(stderr, " %" PRIu64 " s", (now_ns - progress->start_ns) / NS_PER_S);
    fprintf(stderr, ": %.0f ops/s, %" PRIu64 " connections, %" PRIu64 " errors",
            per_second(answered - progress->answered_when_shown, now_ns - progress->shown_ns),
            run_total(run, TALLY_CONNECTED), run_total(run, TALLY_ERRORS));
    if (run->options->check && !options_has_transactions(run->options))
        fprintf(stderr, ", %" PRIu64 " anomalies", run_anomalies(run));
    /* On a terminal, a warning that comes next overwrites the line instead of trailing it. */
    fputc(progress->is_on_screen ? '\r' : '\n', stderr);
    funlockfile(stderr);
    progress->shown_ns = now_ns;
    progress->answered_when_shown = answered;
}

void progress_end(const struct progress *progress)
{
    if (progress->is_on_screen)
        fputs(ERASE_LINE, stderr);
}
