#include "node.h"

#include "admin/admin.h"
#include "base/local.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define EXAMPLE_DATA_DIR "weir-data"

const char *node_config_path(const struct invocation *invocation)
{
    const char *path = invocation_flag(invocation, "config");

    if (path != NULL || invocation_flag(invocation, "data-dir") != NULL ||
        access(EXAMPLE_DATA_DIR, F_OK) == 0)
        return path;
    return access(INSTALLED_CONFIG, F_OK) == 0 || errno == EACCES ? INSTALLED_CONFIG : NULL;
}

enum exit_code node_find(const struct invocation *invocation, struct place *place,
                         struct error *error)
{
    const char *data_dir = invocation_flag(invocation, "data-dir");
    const char *path = node_config_path(invocation);

    if (data_dir == NULL && path == NULL && access(EXAMPLE_DATA_DIR, F_OK) == 0)
        data_dir = EXAMPLE_DATA_DIR;
    if (data_dir != NULL && path == NULL) {
        snprintf(place->data_dir, sizeof(place->data_dir), "%s", data_dir);
        snprintf(place->journal_path, sizeof(place->journal_path), "%s/journal", data_dir);
        return EXIT_OK;
    }

    char setting[PATH_MAX + sizeof("node.data_dir=")];

    snprintf(setting, sizeof(setting), "node.data_dir=%s", data_dir != NULL ? data_dir : "");

    struct config *config = config_load(path, &(const char *){setting}, data_dir != NULL, error);

    if (config == NULL)
        return EXIT_FAILED;
    snprintf(place->data_dir, sizeof(place->data_dir), "%s", config->node_data_dir);
    snprintf(place->journal_path, sizeof(place->journal_path), "%s", config->journal_path);
    config_free(config);
    return EXIT_OK;
}

static enum exit_code connect_to_node(const struct invocation *invocation, FILE **stream,
                                      struct error *error)
{
    long long timeout_us = (long long)(invocation->timeout_s * 1e6);
    struct timeval timeout = {timeout_us / 1000000, timeout_us % 1000000};
    struct place place;

    if (node_find(invocation, &place, error) != EXIT_OK)
        return EXIT_FAILED;

    int fd = local_connect(place.data_dir, ADMIN_SOCKET_NAME, error);

    if (fd == -ENOENT || fd == -ECONNREFUSED)
        return fail_with(EXIT_NO_NODE, error,
                         "weir is not running in %s; start it, or name it with --data-dir or "
                         "--config",
                         place.data_dir);
    if (fd < 0)
        return EXIT_FAILED;
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
    *stream = fdopen(fd, "r");
    if (*stream != NULL)
        return EXIT_OK;
    error_from_errno(error, "cannot talk to weir");
    close(fd);
    return EXIT_FAILED;
}

static enum exit_code send_request(FILE *stream, const json_t *request, struct error *error)
{
    if (json_dumpb(request, NULL, 0, JSON_COMPACT) >= ADMIN_REQUEST_BYTES_MAX)
        return fail_with(EXIT_USAGE, error, "the command is longer than %d KiB",
                         (int)(ADMIN_REQUEST_BYTES_MAX / KIB));

    sighandler_t before = signal(SIGPIPE, SIG_IGN);
    bool has_sent = json_dumpfd(request, fileno(stream), JSON_COMPACT) == 0 &&
                    write(fileno(stream), "\n", 1) == 1;

    if (!has_sent)
        error_from_errno(error, "cannot send the command");
    signal(SIGPIPE, before);
    return has_sent ? EXIT_OK : EXIT_FAILED;
}

static enum exit_code receive(FILE *stream, json_t **result, struct error *error)
{
    json_t *message = NULL;
    const char *note = NULL;

    do {
        json_decref(message);
        message = json_loadf(stream, JSON_DISABLE_EOF_CHECK, NULL);
        if (message == NULL && ferror(stream) && errno == EAGAIN)
            return fail_with(EXIT_TIMED_OUT, error, "timed out");
        if (message == NULL)
            return fail_with(EXIT_FAILED, error,
                             "weir hung up without an answer; it may have stopped");
        note = json_string_value(json_object_get(message, "note"));
        if (note != NULL)
            log_info("waiting: %s", note);
    } while (note != NULL);

    const char *failure = json_string_value(json_object_get(message, "error"));
    enum exit_code code = failure != NULL ? fail_with(EXIT_FAILED, error, "%s", failure) : EXIT_OK;

    *result = json_incref(json_object_get(message, "result"));
    json_decref(message);
    return code;
}

/* Takes the request. */
static enum exit_code exchange(const struct invocation *invocation, json_t *request,
                               json_t **result, struct error *error)
{
    FILE *stream = NULL;
    enum exit_code code = connect_to_node(invocation, &stream, error);

    *result = NULL;
    if (code == EXIT_OK)
        code = send_request(stream, request, error);
    if (code == EXIT_OK)
        code = receive(stream, result, error);
    if (stream != NULL)
        fclose(stream);
    json_decref(request);
    return code;
}

enum exit_code node_ask(const struct invocation *invocation, const char *words, json_t *operands,
                        json_t **result, struct error *error)
{
    return exchange(invocation, json_pack("{s:s, s:o*}", "command", words, "operands", operands),
                    result, error);
}

enum exit_code node_forward(const struct invocation *invocation, json_t **result,
                            struct error *error)
{
    json_t *operands = json_array();
    json_t *given = json_object();
    json_t *request = json_pack("{s:s, s:o, s:o}", "command", invocation->command->words,
                                "operands", operands, "flags", given);
    int status = request != NULL ? 0 : -1;

    for (size_t i = 0; status == 0 && i < invocation->operand_count; i++)
        status = json_array_append_new(operands, json_string(invocation->operands[i]));
    for (const struct flag *flag = flags; status == 0 && flag->name != NULL; flag++) {
        const char *value = invocation_flag(invocation, flag->name);

        if (value != NULL && flag_belongs(flag, invocation->command))
            status = json_object_set_new(given, flag->name, json_string(value));
    }
    if (status == 0)
        return exchange(invocation, request, result, error);
    json_decref(request);
    return fail_with(EXIT_USAGE, error, "the command line is not UTF-8");
}
