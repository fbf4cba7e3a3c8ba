/* weirctl host nics, check, setup and reset. */
#include "../node.h"
#include "admin/json.h"
#include "channel/channel.h"
#include "interface.h"
#include "survey.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#define SERVICE_USER "weir"

static int choose_root(const struct invocation *invocation, struct error *error)
{
    static char root[PATH_MAX];
    const char *given = invocation_flag(invocation, "root");

    if (given != NULL && realpath(given, root) == NULL)
        return error_from_errno(error, "--root %s", given);
    tree_set_root(strcmp(root, "/") != 0 ? root : "");
    return 0;
}

/* Unlike local_lock(), this never leaves a file of root's in the node's folder. */
static bool is_running_in(const char *data_dir)
{
    struct text path = text_of("%s/" DATAPLANE_LOCK_NAME, data_dir);
    int fd = open(path.text, O_RDONLY | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC);
    bool is_locked = fd >= 0 && flock(fd, LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK;

    if (fd >= 0)
        close(fd);
    return is_locked;
}

enum exit_code command_host_nics(const struct invocation *invocation, json_t **result,
                                 struct error *error)
{
    if (choose_root(invocation, error) != 0)
        return EXIT_USAGE;

    json_t *rows = json_array();
    glob_t devices = {0};

    tree_find(&devices, PCI_DEVICES "/*");
    for (size_t i = 0; i < devices.gl_pathc; i++) {
        const char *device = basename(devices.gl_pathv[i]);

        if (!device_is_nic(device))
            continue;

        struct interface interface = interface_of(device);
        struct text driver = tree_link(PCI_DEVICES "/%s/driver", device);
        long node = tree_number(PCI_DEVICES "/%s/numa_node", device);

        json_array_append_new(
            rows,
            json_pack("{s:s, s:o?, s:s?, s:o?, s:s}", "device", device, "interface",
                      *interface.name != '\0' ? json_text(interface.name) : NULL, "driver",
                      *driver.text != '\0' ? driver.text : NULL, "numa_node",
                      node >= 0 ? json_integer(node) : NULL, "use",
                      strcmp(driver.text, VFIO_DRIVER) == 0 ? "is ready for DPDK"
                                                            : use_description(interface.use)));
    }
    globfree(&devices);
    *result = json_pack("{s:o}", "nics", rows);
    return EXIT_OK;
}

static const char *field(const json_t *finding, const char *name)
{
    return json_string_value(json_object_get(finding, name));
}

/* Remedies are too long for a table's column. */
static void report_findings(const struct invocation *invocation, json_t *findings, json_t **result)
{
    if (invocation->as_json) {
        *result = json_pack("{s:O}", "findings", findings);
        return;
    }
    for (size_t i = 0; i < json_array_size(findings); i++) {
        const json_t *finding = json_array_get(findings, i);

        printf("%-9s%-11s%s\n", field(finding, "verdict"), field(finding, "subject"),
               field(finding, "found"));
        if (field(finding, "remedy") != NULL)
            printf("%20s-> %s\n", "", field(finding, "remedy"));
    }
}

typedef enum exit_code survey_user(const struct invocation *invocation, struct survey *survey,
                                   json_t **result, struct error *error);

static enum exit_code with_survey(survey_user *use, const struct invocation *invocation,
                                  json_t **result, struct error *error)
{
    const char *path = invocation_flag(invocation, "config");
    const char *user = invocation_flag(invocation, "user");

    if (choose_root(invocation, error) != 0)
        return EXIT_USAGE;
    if (user != NULL && getpwnam(user) == NULL)
        return fail_with(EXIT_USAGE, error, "--user: there is no user \"%s\"", user);

    struct config *config = config_load(path != NULL ? path : INSTALLED_CONFIG, NULL, 0, error);

    if (config == NULL)
        return EXIT_FAILED;

    struct survey survey = {
        .config = config,
        .user = getpwnam(user != NULL ? user : SERVICE_USER),
        .is_running = is_running_in(config->node_data_dir),
    };

    survey_run(&survey);

    enum exit_code code = use(invocation, &survey, result, error);

    survey_free(&survey);
    config_free(config);
    return code;
}

static enum exit_code check(const struct invocation *invocation, struct survey *survey,
                            json_t **result, struct error *error)
{
    report_findings(invocation, survey->findings, result);
    if (survey->counts[VERDICT_PROBLEM] > 0)
        return fail_with(EXIT_FAILED, error, "the host has a problem that only you can fix");
    if (survey->counts[VERDICT_SETUP] > 0)
        return fail_with(EXIT_FAILED, error,
                         "the host is not set up; start the service, or run weirctl host setup");
    return EXIT_OK;
}

enum exit_code command_host_check(const struct invocation *invocation, json_t **result,
                                  struct error *error)
{
    return with_survey(check, invocation, result, error);
}

static bool is_dry_run(const struct invocation *invocation)
{
    return invocation_flag(invocation, "dry-run") != NULL;
}

/* Starts the result, which is a list of steps. */
static void begin_steps(const struct invocation *invocation, json_t **result)
{
    if (invocation->as_json)
        *result = json_pack("{s:b, s:[]}", "dry_run", is_dry_run(invocation), "steps");
}

static void report_step(const struct invocation *invocation, struct text step, json_t *result)
{
    if (invocation->as_json)
        json_array_append_new(json_object_get(result, "steps"), json_text(step.text));
    else
        printf("%s %s\n", is_dry_run(invocation) ? "would" : "done:", step.text);
}

static json_t *open_record(const struct invocation *invocation, struct error *error)
{
    return is_dry_run(invocation) || record_lock(error) == 0 ? record_load(error) : NULL;
}

static bool lists(const json_t *changes, const json_t *change)
{
    for (size_t i = 0; i < json_array_size(changes); i++) {
        if (json_equal(json_array_get(changes, i), change))
            return true;
    }
    return false;
}

/*
 * The record comes first, so that a reset can undo a change that was cut short. A service that
 * keeps failing tries the same change again and again, and that is listed once.
 */
static int make(json_t *change, json_t *record, bool *was_made, struct error *error)
{
    json_t *changes = json_object_get(record, "changes");
    size_t count = json_array_size(changes);
    struct error failure;

    if (!lists(changes, change))
        json_array_append(changes, change);

    int status = record_save(record, error);

    if (status != 0)
        return status;
    *was_made = change_make(change, &failure) == 0;
    if (*was_made)
        return 0;
    if (change_is_vital(change))
        return error_set(error, EIO, "%.900s; `weirctl host reset` undoes what was done so far",
                         failure.text);
    log_warning("%s", failure.text);
    if (json_equal(json_object_get(change, "before"), json_object_get(change, "after")))
        json_array_remove(changes, count);
    return record_save(record, error);
}

static enum exit_code set_up(const struct invocation *invocation, struct survey *survey,
                             json_t **result, struct error *error)
{
    if (survey->counts[VERDICT_PROBLEM] > 0) {
        report_findings(invocation, survey->findings, result);
        return fail_with(EXIT_FAILED, error, "nothing was changed, since the host has a problem");
    }
    begin_steps(invocation, result);
    if (json_array_size(survey->changes) == 0)
        return EXIT_OK;

    json_t *record = open_record(invocation, error);
    struct text data_dir;
    int status = record != NULL ? 0 : -EINVAL;

    if (realpath(survey->config->node_data_dir, data_dir.text) == NULL)
        data_dir = text_of("%s", survey->config->node_data_dir);
    json_object_set_new(record, "data_dir", json_text(data_dir.text));
    for (size_t i = 0; status == 0 && i < json_array_size(survey->changes); i++) {
        json_t *change = json_array_get(survey->changes, i);
        bool was_made = false;

        if (!is_dry_run(invocation))
            status = make(change, record, &was_made, error);
        if (was_made || is_dry_run(invocation))
            report_step(invocation, change_describe(change, false), *result);
    }
    json_decref(record);
    return status == 0 ? EXIT_OK : EXIT_FAILED;
}

enum exit_code command_host_setup(const struct invocation *invocation, json_t **result,
                                  struct error *error)
{
    return with_survey(set_up, invocation, result, error);
}

static int undo_all(const struct invocation *invocation, json_t *record, json_t *result,
                    struct error *error)
{
    json_t *changes = json_object_get(record, "changes");
    int status = 0;

    for (size_t left = json_array_size(changes); status == 0 && left > 0; left--) {
        const json_t *change = json_array_get(changes, left - 1);

        if (!is_dry_run(invocation))
            status = change_undo(change, error);
        if (status != 0)
            break;
        report_step(invocation, change_describe(change, true), result);
        json_array_remove(changes, left - 1);
        if (!is_dry_run(invocation))
            status = record_save(record, error);
    }
    return status;
}

enum exit_code command_host_reset(const struct invocation *invocation, json_t **result,
                                  struct error *error)
{
    if (choose_root(invocation, error) != 0)
        return EXIT_USAGE;

    json_t *record = open_record(invocation, error);
    int status = record != NULL ? 0 : -EINVAL;

    /* Unbinding a NIC that is in use would hang until its user ends. */
    if (status == 0 && !is_dry_run(invocation) && is_running_in(field(record, "data_dir")))
        status = error_set(error, EBUSY, "a node is running in %s; stop it first",
                           field(record, "data_dir"));
    if (status == 0) {
        begin_steps(invocation, result);
        status = undo_all(invocation, record, *result, error);
    }
    json_decref(record);
    return status == 0 ? EXIT_OK : EXIT_FAILED;
}
