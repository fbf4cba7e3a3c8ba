/*
 * A change's dealings with the dataplane. Once writes are held back, it goes through all the
 * remaining steps whatever fails, since the last of them is what sets the node going again.
 */
#include "base/config_compare.h"
#include "supervisor.h"

#include <stdlib.h>

static struct attachment *attachment_of(const struct changer *changer)
{
    return changer->supervisor->attachment;
}

/* Returns false until it has an outcome. After a failure `*result` is NULL. */
static bool inquire(struct changer *changer, enum inquiry_kind kind, struct span question,
                    json_t **result, struct error *error)
{
    if (changer->inquiry == NULL)
        changer->inquiry = inquiry_start(&attachment_of(changer)->inquiries, kind, question);
    if (changer->inquiry == NULL || changer->inquiry->state == INQUIRY_WAITING)
        return false;
    *result = json_incref(changer->inquiry->result);
    *error = changer->inquiry->error;
    inquiry_free(changer->inquiry);
    changer->inquiry = NULL;
    return true;
}

static bool concerns_drain(const struct changer *changer)
{
    return changer->purpose == CHANGE_TO_ADAPT ||
           config_concerns_drain(changer->vetting.before, changer->vetting.after);
}

/* The drain may have the databases of an earlier configuration, in another order. */
static void note_set_aside(struct changer *changer)
{
    const struct config *config = changer->supervisor->config;
    const struct drain *drain = attachment_of(changer)->drain;

    if (drain == NULL)
        return;
    changer->terms.set_aside = 0;
    for (size_t i = 0; i < config->database_count; i++)
        changer->terms.set_aside |= (uint32_t)drain_has_set_aside(drain, config->databases[i].name)
                                    << i;
}

static void await_dataplane(struct changer *changer)
{
    enum phase phase = changer->supervisor->phase;

    if (phase > PHASE_SERVING)
        changer_fail(changer, "the node is stopping");
    if (phase == PHASE_SERVING &&
        changer->vetting.stored_lsn >
            atomic_load(&attachment_of(changer)->channel.memory->safe_lsn))
        changer_fail(changer, "a database with a new url has more of this journal's writes than "
                              "the journal has; it belongs to a copy of this node");
    if (changer->has_failed)
        changer_end(changer);
    else if (phase == PHASE_SERVING)
        changer_enter(changer, CHANGE_PROPOSING);
}

static bool send_proposal(struct changer *changer, json_t **result, struct error *error)
{
    size_t length = changer->inquiry == NULL ? strlen(changer->text) : 0;
    char *question = malloc(sizeof(changer->terms) + length);

    if (question == NULL)
        return false;
    note_set_aside(changer);
    memcpy(mempcpy(question, &changer->terms, sizeof(changer->terms)), changer->text, length);

    bool has_outcome =
        inquire(changer, INQUIRY_config_propose,
                (struct span){question, sizeof(changer->terms) + length}, result, error);

    free(question);
    return has_outcome;
}

static void propose(struct changer *changer)
{
    json_t *result = NULL;
    struct error error = {{0}};

    if (!changer->has_failed && !send_proposal(changer, &result, &error))
        return;
    if (result == NULL)
        changer_fail(changer, error.text);
    json_decref(result);
    if (changer->has_failed || changer->purpose == CHANGE_TO_TRY)
        changer_end(changer);
    else
        changer_enter(changer, CHANGE_RENEWING);
}

static void renew_credentials(struct changer *changer)
{
    const struct config *config = changer->supervisor->config;
    json_t *result = NULL;
    struct error error;

    if (changer->purpose == CHANGE_TO_RELOAD &&
        (config_has_auth(config) || config_has_tls(config))) {
        if (!inquire(changer, INQUIRY_credentials_reload, SPAN(""), &result, &error))
            return;
        if (result == NULL)
            changer_fail(changer, error.text);
        json_decref(result);
    }
    if (changer->has_failed)
        changer_end(changer);
    else
        changer_enter(changer, concerns_drain(changer) ? CHANGE_SLOWING : CHANGE_APPLYING);
}

/* So that the others are not stopped while one that does not answer is waited for. */
static void slow_down(struct changer *changer)
{
    struct attachment *attachment = attachment_of(changer);

    if (!attachment_shun_trouble(attachment))
        return;
    atomic_store(&attachment->channel.memory->relay_generation, 0);
    changer_enter(changer, CHANGE_HOLDING);
}

static void hold(struct changer *changer)
{
    json_t *is_quiet = NULL;
    struct error error;

    if (!inquire(changer, INQUIRY_config_quiet, SPAN(""), &is_quiet, &error))
        return;
    if (is_quiet == NULL)
        changer_fail(changer, error.text);
    if (!json_is_false(is_quiet))
        changer_enter(changer, CHANGE_SUSPENDING);
    json_decref(is_quiet);
}

static void suspend(struct changer *changer)
{
    struct attachment *attachment = attachment_of(changer);

    if (!attachment_rest(attachment))
        return;
    note_set_aside(changer);
    if (!attachment_suspend(attachment))
        return;
    changer->is_suspended = true;
    changer_enter(changer, changer->has_failed ? CHANGE_RELEASING : CHANGE_APPLYING);
}

/* The channel's memory tells what came of it, even if the dataplane has died meanwhile. */
static void apply(struct changer *changer)
{
    struct span terms = {(const char *)&changer->terms, sizeof(changer->terms)};
    json_t *result = NULL;
    struct error error;

    if (!inquire(changer, INQUIRY_config_apply, terms, &result, &error))
        return;
    json_decref(result);
    if (attachment_of(changer)->channel.memory->config_digest ==
        channel_config_digest((struct span){changer->text, strlen(changer->text)}))
        changer_adopt(changer);
    else
        changer_fail(changer, error.text);
    if (changer->is_suspended)
        changer_enter(changer, CHANGE_RELEASING);
    else
        changer_end(changer);
}

static void release(struct changer *changer)
{
    struct attachment *attachment = attachment_of(changer);
    json_t *generation = NULL;
    struct error error;

    if (!inquire(changer, INQUIRY_config_release, SPAN(""), &generation, &error) ||
        (generation == NULL && !attachment->is_lost))
        return;
    attachment->channel.generation = (uint32_t)json_integer_value(generation);
    json_decref(generation);
    if (changer->is_applied || changer->purpose != CHANGE_TO_ADAPT)
        supervisor_resume(changer->supervisor);
    changer_end(changer);
}

void changer_advance(struct changer *changer)
{
    static void (*const steps[])(struct changer *) = {
        [CHANGE_VETTED] = await_dataplane,
        [CHANGE_PROPOSING] = propose,
        [CHANGE_RENEWING] = renew_credentials,
        [CHANGE_SLOWING] = slow_down,
        [CHANGE_HOLDING] = hold,
        [CHANGE_SUSPENDING] = suspend,
        [CHANGE_APPLYING] = apply,
        [CHANGE_RELEASING] = release,
    };
    enum change_step step = CHANGE_IDLE;

    while (changer->step != step && changer->step >= CHANGE_VETTED) {
        step = changer->step;
        steps[step](changer);
    }
}
