/* weirctl: sends one command to a running node, and prints its answer. */
#include "admin/admin.h"
#include "base/config.h"
#include "base/local.h"
#include "base/suggest.h"
#include "render.h"

#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define EXIT_USAGE 2
#define TIMEOUT_S_MAX 1e9
#define EXAMPLE_DATA_DIR "weir-data"

static const struct {
    const char *words;
    const char *operands;
    const char *help;
} commands[] = {
#define COMMAND(name, words, operands, help) {words, operands, help},
#include "admin/commands.def"
#undef COMMAND
};

struct request {
    const char *data_dir;
    bool as_json;
    double timeout_s; /* 0 for none */
    char words[ADMIN_REQUEST_BYTES_MAX];
};

static void print_help(FILE *out)
{
    fputs("usage: weirctl [--data-dir DIR] [--json] [--timeout SECONDS] COMMAND\n\n", out);
    for (size_t i = 0; i < ARRAY_LENGTH(commands); i++)
        fprintf(out, "  %s %-*s%s\n", commands[i].words, 26 - (int)strlen(commands[i].words),
                commands[i].operands, commands[i].help);
    fputs("\nDIR is the node's data_dir. The default is ./" EXAMPLE_DATA_DIR " if there is one, "
          "and otherwise\nthat of a node that runs with no configuration.\n",
          out);
}

static size_t count_words(const char *text)
{
    size_t count = *text != '\0';

    for (; *text != '\0'; text++)
        count += *text == ' ';
    return count;
}

static int check_words(const char *words, struct error *error)
{
    struct suggestion suggestion = {.typed = words};

    for (size_t i = 0; i < ARRAY_LENGTH(commands); i++) {
        const char *operands = admin_operands(words, commands[i].words);

        if (operands != NULL && count_words(operands) == count_words(commands[i].operands))
            return 0;
        if (operands != NULL && commands[i].operands[0] != '\0')
            return error_set(error, EINVAL, "usage: weirctl %s %s", commands[i].words,
                             commands[i].operands);
        suggest(&suggestion, commands[i].words);
    }
    if (suggestion.best != NULL)
        return error_set(error, EINVAL, "unknown command \"%s\"; did you mean \"%s\"?", words,
                         suggestion.best);
    return error_set(error, EINVAL, "unknown command \"%s\"; see weirctl --help", words);
}

static bool parse_timeout(const char *text, double *timeout_s)
{
    char *end = NULL;

    *timeout_s = strtod(text, &end);
    return *end == '\0' && *timeout_s >= 0.001 && *timeout_s <= TIMEOUT_S_MAX;
}

/* Exits if there is nothing to send. */
static int parse_arguments(struct request *request, int argc, char **argv, struct error *error)
{
    static const struct option options[] = {
        {"data-dir", required_argument, NULL, 'd'}, {"json", no_argument, NULL, 'j'},
        {"timeout", required_argument, NULL, 't'},  {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},        {0},
    };

    for (int letter = 0; (letter = getopt_long(argc, argv, "hV", options, NULL)) != -1;) {
        switch (letter) {
        case 'd':
            request->data_dir = optarg;
            break;
        case 'j':
            request->as_json = true;
            break;
        case 't':
            if (!parse_timeout(optarg, &request->timeout_s))
                return error_set(error, EINVAL, "--timeout needs a number of seconds above 0");
            break;
        case 'h':
            print_help(stdout);
            exit(EXIT_SUCCESS);
        case 'V':
            puts("weirctl " WEIR_VERSION);
            exit(EXIT_SUCCESS);
        default:
            return error_set(error, EINVAL, "see weirctl --help");
        }
    }
    if (optind == argc) {
        print_help(stderr);
        exit(EXIT_USAGE);
    }
    for (int i = optind; i < argc; i++) {
        size_t used = strlen(request->words);

        snprintf(request->words + used, sizeof(request->words) - used, "%s%s", used > 0 ? " " : "",
                 argv[i]);
    }
    return check_words(request->words, error);
}

static int connect_to(const char *data_dir, struct error *error)
{
    int fd = local_connect(data_dir, ADMIN_SOCKET_NAME, error);

    if (fd == -ENOENT || fd == -ECONNREFUSED)
        error_format(error,
                     "weir is not running in %s; start it, or name its data_dir with "
                     "--data-dir",
                     data_dir);
    return fd;
}

static int connect_to_default(struct error *error)
{
    if (access(EXAMPLE_DATA_DIR, F_OK) == 0)
        return connect_to(EXAMPLE_DATA_DIR, error);

    struct config *plain = config_load(NULL, NULL, 0, error);
    int fd = plain != NULL ? connect_to(plain->node_data_dir, error) : -ENOMEM;

    config_free(plain);
    return fd;
}

/* Prints notes as they come, and returns the last message. */
static json_t *receive(FILE *stream, struct error *error)
{
    for (;;) {
        json_t *message = json_loadf(stream, JSON_DISABLE_EOF_CHECK, NULL);
        const char *note = json_string_value(json_object_get(message, "note"));

        if (message == NULL && ferror(stream) && errno == EAGAIN)
            error_format(error, "timed out");
        else if (message == NULL)
            error_format(error, "weir hung up without an answer; it may have stopped");
        if (note == NULL)
            return message;
        log_info("waiting: %s", note);
        json_decref(message);
    }
}

static json_t *exchange(const struct request *request, struct error *error)
{
    int fd = request->data_dir != NULL ? connect_to(request->data_dir, error)
                                       : connect_to_default(error);
    long long timeout_us = (long long)(request->timeout_s * 1e6);
    struct timeval timeout = {timeout_us / 1000000, timeout_us % 1000000};

    if (fd < 0)
        return NULL;
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));

    FILE *stream = dprintf(fd, "%s\n", request->words) > 0 ? fdopen(fd, "r") : NULL;

    if (stream == NULL) {
        error_from_errno(error, "cannot send the command");
        close(fd);
        return NULL;
    }

    json_t *message = receive(stream, error);

    fclose(stream);
    return message;
}

int main(int argc, char **argv)
{
    struct request request = {0};
    struct error error;

    if (parse_arguments(&request, argc, argv, &error) != 0) {
        log_error("%s", error.text);
        return EXIT_USAGE;
    }

    json_t *message = exchange(&request, &error);
    json_t *result = json_object_get(message, "result");
    const char *failure =
        message != NULL ? json_string_value(json_object_get(message, "error")) : error.text;

    if (result != NULL)
        render(result, request.as_json);
    if (failure != NULL)
        log_error("%s", failure);
    json_decref(message);
    return failure == NULL ? EXIT_SUCCESS : EXIT_FAILURE;
}
