/* Looks at a host for a configuration, and lists findings and changes. It changes nothing. */
#pragma once

#include "base/config.h"
#include "change.h"

enum verdict {
    VERDICT_OK,
    VERDICT_ADVICE,  /* a node would run, but slower or less safely than it could */
    VERDICT_SETUP,   /* `host setup` sees to it */
    VERDICT_PROBLEM, /* the operator must */
};

struct survey {
    const struct config *config;
    const struct passwd *user; /* who will run the node, or NULL */
    bool is_running;           /* its dataplane, which holds its hugepages */
    struct core_list cores;    /* that the workers will take */
    long nic_node;             /* NUMA nodes, or -1 */
    long journal_node;

    json_t *findings; /* of {"subject", "verdict", "found", "remedy"} */
    json_t *changes;
    size_t counts[VERDICT_PROBLEM + 1];
};

/* Takes `config`, `user` and `is_running` as given, and fills in the rest. */
void survey_run(struct survey *survey);
void survey_free(struct survey *survey);

/* What the subjects share */

void survey_ok(struct survey *survey, const char *subject, struct text found);
void survey_find(struct survey *survey, const char *subject, enum verdict verdict,
                 struct text found, struct text remedy);

/* Takes the change, which is the finding's remedy. */
void survey_plan(struct survey *survey, const char *subject, struct text found, json_t *change);

/* Sees that the user may open a device file, which need not be there yet. */
void survey_access(struct survey *survey, const char *subject, const char *path);

/* The subjects */

void survey_nic(struct survey *survey);
void survey_journal(struct survey *survey);
void survey_cores(struct survey *survey);
void survey_hugepages(struct survey *survey);

/* The core's NUMA node, or -1. */
long core_node(unsigned core);
