/* Changing a rig's configuration while it runs. */
#include "base/config_file.h"
#include "sim/rig.h"
#include "turnover/turnover.h"

#include <stdlib.h>

static struct config *edited(struct rig *rig, const char *edits)
{
    struct config_file file = {.text = config_render(rig->config)};
    char *copy = strdup(edits);

    ASSERT(file.text != NULL && copy != NULL);
    file.length = strlen(file.text);
    for (char *rest = copy, *text = NULL; (text = strsep(&rest, "|")) != NULL;) {
        struct config_edit *edit = config_edit_parse(text, strchr(text, '=') != NULL, &rig->error);

        ASSERT(edit != NULL && config_file_edit(&file, "rig", edit, &rig->error) > 0);
        free(edit);
    }

    struct config *config = config_parse(config_file_text(&file), "rig", &rig->error);

    ASSERT(config != NULL);
    config_file_free(&file);
    free(copy);
    return config;
}

bool rig_propose(struct rig *rig, const char *edits)
{
    struct config *after = edited(rig, edits);

    rig_sweep(rig);
    rig->turnover = turnover_create(rig->node, after, &rig->workers[0]->executor.user, &rig->error);
    ASSERT(rig->turnover != NULL);
    config_free(after);
    return turnover_review(rig->turnover, rig->terms, &rig->error) == 0;
}

bool rig_apply(struct rig *rig)
{
    struct node_setting setting = {.monotonic_ns = rig->now_ns};

    if (turnover_prepare(rig->turnover, &setting, &rig->error) != 0 ||
        turnover_commit(rig->turnover, rig->workers, rig->terms, rig->now_ns, &rig->error) != 0)
        return false;
    config_free(rig->config);
    rig->config = config_share(rig->node->config);
    /* The workers go on before control has heard. */
    for (unsigned i = 0; i < RIG_WORKERS; i++)
        rig_turn(rig, i);
    if (rig->turnover->concerns_drain)
        table_attach(&rig->table, rig->node);
    return true;
}

void rig_sweep(struct rig *rig)
{
    for (bool has_more = rig->workers[0]->executor.turnover != NULL; has_more;) {
        has_more = turnover_sweep(rig->turnover);
        turnover_drop_swept(rig->turnover, &rig->workers[0]->executor.user);
    }
    for (unsigned i = 0; i < RIG_WORKERS; i++)
        rig->workers[i]->executor.turnover = NULL;
    turnover_destroy(rig->turnover);
    rig->turnover = NULL;
}
