/* weirctl drain. */
#include "admin/command.h"

#include "admin/json.h"
#include "admin/status.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

json_t *run_drain_status(struct call *call)
{
    return call_succeed(status_of_drain(call->supervisor));
}

/* A batch that is under way ends first, so that the databases are still when this returns. */
json_t *run_drain_pause(struct call *call)
{
    const struct attachment *attachment = call->supervisor->attachment;

    if (!call->has_begun)
        supervisor_pause(call->supervisor, true);
    call->has_begun = true;
    if (call->supervisor->is_paused && attachment != NULL && attachment->drain != NULL &&
        drain_is_writing(attachment->drain))
        return NULL;
    return call_succeed(json_pack("{s:b}", "paused", call->supervisor->is_paused));
}

json_t *run_drain_resume(struct call *call)
{
    supervisor_pause(call->supervisor, false);
    return call_succeed(json_pack("{s:b}", "paused", false));
}

static bool survey(struct call *call, struct drain *drain, bool retry)
{
    if (call->ticket_drain != call->supervisor->drain_count) {
        call->ticket_drain = call->supervisor->drain_count;
        call->ticket = drain_survey(drain, retry);
    }
    return drain_has_surveyed(drain, call->ticket);
}

static json_t *note_delay(struct call *call, const struct drain *drain)
{
    const char *cause = call->supervisor->is_paused ? "the drain is paused" : drain_trouble(drain);

    if (cause == NULL || call->has_noted)
        return NULL;
    call->has_noted = true;
    return json_pack("{s:o}", "note", json_text(cause));
}

static json_t *report_set_aside(const struct drain *drain)
{
    uint64_t count = drain != NULL ? drain_set_aside_count(drain) : 0;
    json_t *message = call_succeed(json_pack("{s:I}", "set_aside", (json_int_t)count));

    if (count > 0)
        json_object_set_new(message, "error",
                            json_sprintf("%" PRIu64 " %s set aside; see weirctl drain "
                                         "failed",
                                         count, count == 1 ? "write is" : "writes are"));
    return message;
}

json_t *run_drain_wait(struct call *call)
{
    const struct attachment *attachment = call_attachment(call);

    if (attachment == NULL)
        return NULL;
    if (attachment->drain == NULL)
        return report_set_aside(NULL);
    if (!call->has_begun)
        call->target_lsn = atomic_load(&attachment->channel.memory->safe_lsn);
    call->has_begun = true;
    if (atomic_load(&attachment->channel.memory->drained_lsn) < call->target_lsn)
        drain_hurry(attachment->drain);
    if (atomic_load(&attachment->channel.memory->drained_lsn) < call->target_lsn)
        return note_delay(call, attachment->drain);
    return survey(call, attachment->drain, false) ? report_set_aside(attachment->drain) : NULL;
}

json_t *run_drain_failed(struct call *call)
{
    const struct attachment *attachment = call_attachment(call);
    struct drain *drain = attachment != NULL ? attachment->drain : NULL;

    if (attachment == NULL || (drain != NULL && !survey(call, drain, false)))
        return NULL;
    if (drain != NULL && drain_survey_trouble(drain) != NULL)
        return call_refuse(drain_survey_trouble(drain));
    return call_succeed(json_pack(
        "{s:I, s:o, s:o}", "set_aside",
        (json_int_t)(drain != NULL ? drain_set_aside_count(drain) : 0), "writes",
        drain != NULL ? drain_describe_set_aside(drain, false) : json_array(), "statements",
        drain != NULL ? drain_describe_set_aside(drain, true) : json_array()));
}

json_t *run_drain_retry(struct call *call)
{
    const struct attachment *attachment = call_attachment(call);
    struct drain *drain = attachment != NULL ? attachment->drain : NULL;

    if (call->supervisor->is_paused && call->ticket == 0)
        return call_refuse("the drain is paused; resume it first");
    if (attachment == NULL || (drain != NULL && !survey(call, drain, true)))
        return NULL;
    if (drain != NULL && drain_survey_trouble(drain) != NULL)
        return call_refuse(drain_survey_trouble(drain));
    return report_set_aside(drain);
}

static bool parse_commit(const char *text, uint64_t *commit)
{
    char *end = NULL;

    *commit = strtoull(text, &end, 10);
    return *end == '\0' && *commit > 0 && *commit <= INT64_MAX;
}

json_t *run_drain_discard(struct call *call)
{
    const struct attachment *attachment = call_attachment(call);
    const char *database = call_operand(call, 0);
    uint64_t id = 0;

    if (!parse_commit(call_operand(call, 1), &id))
        return call_refuse("the commit must be a number that weirctl drain failed shows");
    if (attachment == NULL || attachment->is_lost)
        return NULL;

    struct drain *drain = attachment->drain;
    bool has_asked = call->ticket_drain == call->supervisor->drain_count;

    if (!has_asked && call->supervisor->phase > PHASE_SERVING)
        return call_refuse("the node is stopping");

    int status = drain == NULL ? -ENOENT : has_asked ? 0 : drain_discard(drain, database, id);

    if (status != 0)
        return call_refuse(status == -ENOENT ? "the node drains to no database of that name"
                           : status == -EAGAIN
                               ? "older writes are still in the journal; let them drain first"
                               : "another commit is being discarded; try again");
    if (!survey(call, drain, false) || loader_is_invalidating(attachment->loader))
        return NULL;
    if (drain_has_discarded(drain, database, id))
        return call_succeed(
            json_pack("{s:I}", "set_aside", (json_int_t)drain_set_aside_count(drain)));
    return call_refuse(drain_survey_trouble(drain) != NULL
                           ? drain_survey_trouble(drain)
                           : "no commit with that number is set aside; see weirctl drain failed");
}
