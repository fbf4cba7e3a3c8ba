#include "survey.h"

#include "admin/json.h"

#include <sys/stat.h>

void survey_find(struct survey *survey, const char *subject, enum verdict verdict,
                 struct text found, struct text remedy)
{
    static const char *const names[] = {"ok", "advice", "setup", "problem"};

    survey->counts[verdict]++;
    json_array_append_new(survey->findings,
                          json_pack("{s:s, s:s, s:o, s:o?}", "subject", subject, "verdict",
                                    names[verdict], "found", json_text(found.text), "remedy",
                                    verdict != VERDICT_OK ? json_text(remedy.text) : NULL));
}

void survey_ok(struct survey *survey, const char *subject, struct text found)
{
    survey_find(survey, subject, VERDICT_OK, found, (struct text){""});
}

void survey_plan(struct survey *survey, const char *subject, struct text found, json_t *change)
{
    ASSERT(change_is_valid(change));
    survey_find(survey, subject, VERDICT_SETUP, found,
                text_of("`weirctl host setup` will %s", change_describe(change, false).text));
    json_array_append_new(survey->changes, change);
}

static bool may_use(const struct stat *about, const struct passwd *user)
{
    return about->st_uid == user->pw_uid || (about->st_mode & S_IWOTH) != 0 ||
           (about->st_gid == user->pw_gid && (about->st_mode & S_IWGRP) != 0);
}

void survey_access(struct survey *survey, const char *subject, const char *path)
{
    const struct passwd *user = survey->user;
    struct stat about;

    if (user == NULL || user->pw_uid == 0 ||
        (stat(tree_path("%s", path).text, &about) == 0 && may_use(&about, user)))
        return;
    survey_plan(survey, subject, text_of("user %s cannot open %s", user->pw_name, path),
                change_of_owner(path, user));
}

void survey_run(struct survey *survey)
{
    survey->cores = survey->config->node_cores;
    for (uint16_t core = 0; survey->cores.count < survey->config->node_workers; core++)
        survey->cores.cores[survey->cores.count++] = core;
    survey->nic_node = -1;
    survey->journal_node = -1;
    survey->findings = json_array();
    survey->changes = json_array();
    survey_nic(survey);
    survey_journal(survey);
    survey_cores(survey);
    survey_hugepages(survey);
}

void survey_free(struct survey *survey)
{
    json_decref(survey->findings);
    json_decref(survey->changes);
}
