#include "answer.h"
#include "base/config_compare.h"
#include "binding.h"
#include "turnover/turnover.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/random.h>
#include <unistd.h>

int changes_digest(const struct config *config, uint64_t *digest, struct error *error)
{
    char *text = config_render(config);

    if (text == NULL)
        return error_set(error, ENOMEM, "out of memory");
    *digest = channel_config_digest((struct span){text, strlen(text)});
    free(text);
    return 0;
}

bool changes_sweep(struct crew *crew)
{
    struct changes *changes = &crew->changes;

    if (changes->sweeping == NULL)
        return false;

    bool has_more = turnover_sweep(changes->sweeping);

    if (changes->sweeping->swept_count > 0) {
        unsigned index = changes->next_worker++ % crew->member_count;

        turnover_drop_swept(changes->sweeping, &crew_halt(crew, index)->executor.user);
        crew_resume(crew, index);
    }
    if (has_more)
        return true;
    for (unsigned i = 0; i < crew->member_count; i++) {
        crew_halt(crew, i)->executor.turnover = NULL;
        crew_resume(crew, i);
    }
    turnover_destroy(changes->sweeping);
    changes->sweeping = NULL;
    return false;
}

void changes_settle(struct crew *crew)
{
    while (changes_sweep(crew))
        continue;
    turnover_destroy(crew->changes.proposed);
    crew->changes.proposed = NULL;
}

/* Takes them off the question's front. */
static bool take_terms(struct span *question, struct config_terms *terms, struct error *error)
{
    if (question->length < sizeof(*terms)) {
        error_format(error, "the inquiry is cut short");
        return false;
    }
    memcpy(terms, question->bytes, sizeof(*terms));
    *question = (struct span){question->bytes + sizeof(*terms), question->length - sizeof(*terms)};
    return true;
}

static int check_live(const struct crew *crew, const struct config *after, struct error *error)
{
    if (after->dpdk_enabled && crew->node->config->dpdk_enabled &&
        after->node_connections_max > crew->changes.dpdk_connections_max)
        return error_set(error, ERESTART,
                         "the DPDK port was made for %u connections, so raising "
                         "node.connections_max above that needs a restart",
                         crew->changes.dpdk_connections_max);
    return config_check_live(crew->node->config, after, error);
}

json_t *answer_config_propose(struct crew *crew, struct span question, struct error *error)
{
    struct config_terms terms;

    changes_settle(crew);
    if (!take_terms(&question, &terms, error))
        return NULL;

    struct config *after = config_parse(question, "the proposed configuration", error);
    struct turnover *turnover = NULL;

    if (after != NULL)
        after->is_rendered = true;
    if (after != NULL && check_live(crew, after, error) == 0) {
        struct store_user user = crew_halt(crew, 0)->executor.user;

        crew_resume(crew, 0);
        turnover = turnover_create(crew->node, after, &user, error);
    }
    config_free(after);
    if (turnover == NULL || turnover_review(turnover, terms, error) != 0) {
        turnover_destroy(turnover);
        return NULL;
    }
    crew->changes.proposed = turnover;
    return json_object();
}

json_t *answer_config_quiet(struct crew *crew, struct span question, struct error *error)
{
    bool is_quiet = true;

    (void)question;
    (void)error;
    for (unsigned i = 0; i < crew->member_count; i++) {
        is_quiet &= !tickets_are_open(&crew_halt(crew, i)->executor.tickets);
        crew_resume(crew, i);
    }
    return json_boolean(is_quiet);
}

json_t *answer_config_release(struct crew *crew, struct span question, struct error *error)
{
    (void)question;
    (void)error;
    return json_integer(node_note_control(crew->node, true));
}

/* The held keys stay mapped until the process ends. */
static int prepare(struct turnover *turnover, const struct held **held, struct error *error)
{
    const struct config *after = turnover->after;
    struct node_setting setting = {0};
    uint64_t random[2];

    if (getrandom(random, sizeof(random), 0) != sizeof(random))
        return error_set(error, EINVAL, "cannot get random numbers");
    if (*held == NULL && after->database_count > 0) {
        *held = held_open(after->node_data_dir, random[0], error);
        if (*held == NULL)
            return -EINVAL;
    }
    if (turnover_needs_medium(turnover)) {
        setting.medium = binding_open_medium(after, error);
        if (setting.medium == NULL)
            return -EINVAL;
    }
    setting.monotonic_ns = clock_monotonic_ns();
    setting.new_journal_id = random[1] >> 1 | 1;

    int status = turnover_prepare(turnover, &setting, error);

    return status == 0 && setting.medium != NULL ? binding_record(after, setting.medium, error)
                                                 : status;
}

/* The digest is what tells control of the change, if this process dies before it has answered. */
static int commit(struct crew *crew, struct config_terms terms, uint64_t digest,
                  struct worker *const *workers, struct error *error)
{
    struct node *node = crew->node;
    struct turnover *turnover = crew->changes.proposed;
    const struct config *after = turnover->after;
    int status = turnover_commit(turnover, workers, terms, clock_monotonic_ns(), error);

    if (status != 0)
        return status;
    node->channel.memory->config_digest = digest;
    if (after->node_log_level != turnover->before->node_log_level)
        log_set_level(after->node_log_level);
    if (after->socket_enabled &&
        after->node_connections_max > turnover->before->node_connections_max)
        socket_group_raise_limit(crew->groups[0], after);
    if (node->journal != NULL && !crew->has_keeper && crew_start_keeper(crew, error) != 0)
        return -EIO;
    if (turnover->drops_items) {
        crew->changes.sweeping = turnover;
        crew->changes.proposed = NULL;
    }
    return 0;
}

static int apply(struct crew *crew, struct config_terms terms, struct error *error)
{
    struct worker *workers[WORKERS_MAX];
    const struct held *held = crew->node->held;
    uint64_t digest = 0;
    int status = changes_digest(crew->changes.proposed->after, &digest, error);

    if (status == 0)
        status = prepare(crew->changes.proposed, &held, error);
    if (status != 0)
        return status;
    crew_halt_all(crew, workers);
    crew->node->held = held;
    status = commit(crew, terms, digest, workers, error);
    for (unsigned i = 0; status != -EIO && i < crew->member_count; i++)
        crew_resume(crew, i);
    return status;
}

json_t *answer_config_apply(struct crew *crew, struct span question, struct error *error)
{
    struct config_terms terms;
    bool had_keeper = crew->has_keeper;

    if (!take_terms(&question, &terms, error))
        return NULL;
    if (crew->changes.proposed == NULL) {
        error_format(error, "no configuration has been proposed");
        return NULL;
    }
    if (had_keeper)
        keeper_halt(&crew->keeper);

    int status = apply(crew, terms, error);

    /* As after any failed sync, only the next dataplane can tell what is durable. */
    if (status == -EIO) {
        log_error("%s", error->text);
        _exit(EXIT_FAILURE);
    }
    if (had_keeper)
        keeper_resume(&crew->keeper);
    turnover_destroy(crew->changes.proposed);
    crew->changes.proposed = NULL;
    return status == 0 ? json_object() : NULL;
}
