/* The table of commands, and reading a command line against it. */
#include "command.h"

#include "base/suggest.h"
#include "node.h"

#include <getopt.h>
#include <stdlib.h>
#include <string.h>

#define TIMEOUT_S_MAX 1e9
#define FIRST_FLAG_CODE 256

const struct command commands[] = {
#define NODE_COMMAND(name, words, operands, help) {#name, words, operands, help, node_forward},
#define LOCAL_COMMAND(name, words, operands, help) {#name, words, operands, help, command_##name},
#include "admin/commands.def"
    {0},
};

const struct flag flags[] = {
    {NULL, "data-dir", "DIR", "The node's data_dir"},
    {NULL, "config", "FILE", "The node's configuration, to find its data_dir and journal"},
    {NULL, "json", "",
     "Print the result as one line of JSON; an error stays text, on standard error"},
    {NULL, "timeout", "SECONDS", "Give up if the node is silent for this long"},
    {NULL, "help", "", "Describe the command, and do nothing"},
    {NULL, "version", "", "Print the version"},
#define FLAG(command, flag, argument, help) {#command, flag, argument, help},
#include "admin/commands.def"
    {0},
};

_Static_assert(ARRAY_LENGTH(flags) <= FLAGS_MAX, "raise FLAGS_MAX");

bool flag_belongs(const struct flag *flag, const struct command *command)
{
    return flag->command != NULL && strcmp(flag->command, command->name) == 0;
}

/* Commands may share a flag's name. Its first row then stands for all. */
static size_t flag_index(const char *name)
{
    size_t index = 0;

    while (flags[index].name != NULL && strcmp(flags[index].name, name) != 0)
        index++;
    ASSERT(flags[index].name != NULL);
    return index;
}

const char *invocation_flag(const struct invocation *invocation, const char *name)
{
    return invocation->values[flag_index(name)];
}

static enum exit_code read_flags(struct invocation *invocation, int argc, char **argv,
                                 struct error *error)
{
    struct option options[FLAGS_MAX] = {0};

    for (size_t i = 0; flags[i].name != NULL; i++)
        options[i] = (struct option){.name = flags[i].name,
                                     .has_arg = flags[i].argument[0] != '\0',
                                     .val = FIRST_FLAG_CODE + (int)flag_index(flags[i].name)};
    for (int code = 0; (code = getopt_long(argc, argv, "hV", options, NULL)) != -1;) {
        if (code == '?')
            return fail_with(EXIT_USAGE, error, "see weirctl help");

        size_t index = code >= FIRST_FLAG_CODE ? (size_t)(code - FIRST_FLAG_CODE)
                                               : flag_index(code == 'h' ? "help" : "version");

        invocation->values[index] = optarg != NULL ? optarg : "";
    }
    invocation->operands = argv + optind;
    invocation->operand_count = (size_t)(argc - optind);
    invocation->as_json = invocation_flag(invocation, "json") != NULL;
    return EXIT_OK;
}

bool invocation_number(const struct invocation *invocation, const char *name, double least,
                       double most, double *value, struct error *error)
{
    const char *text = invocation_flag(invocation, name);
    char *end = NULL;

    if (text == NULL)
        return true;
    *value = strtod(text, &end);
    if (*end == '\0' && *value >= least && *value <= most)
        return true;
    error_format(error, "--%s needs a number from %.15g to %.15g", name, least, most);
    return false;
}

bool invocation_count(const struct invocation *invocation, const char *name, double least,
                      double most, double *value, struct error *error)
{
    if (invocation_number(invocation, name, least, most, value, error) &&
        *value == (double)(uint64_t)*value)
        return true;
    error_format(error, "--%s needs a whole number from %.15g to %.15g", name, least, most);
    return false;
}

static const struct command *command_called(const char *words)
{
    const struct command *command = commands;

    while (command->name != NULL && strcmp(command->words, words) != 0)
        command++;
    return command->name != NULL ? command : NULL;
}

static enum exit_code explain_unknown(const char *noun, const char *words, struct error *error)
{
    struct suggestion suggestion = {.typed = words};
    struct escaped typed = log_escape((struct span){words, strlen(words)});
    bool knows_noun = false;

    for (const struct command *command = commands; command->name != NULL; command++) {
        suggest(&suggestion, command->words);
        knows_noun |= strcspn(command->words, " ") == strlen(noun) &&
                      strncmp(command->words, noun, strlen(noun)) == 0;
    }
    if (suggestion.best != NULL && strcmp(noun, words) != 0)
        knows_noun = false;
    if (knows_noun)
        return fail_with(EXIT_USAGE, error, "unknown command \"%s\"; see weirctl help %s",
                         typed.text, noun);
    if (suggestion.best != NULL)
        return fail_with(EXIT_USAGE, error, "unknown command \"%s\"; did you mean \"%s\"?",
                         typed.text, suggestion.best);
    return fail_with(EXIT_USAGE, error, "unknown command \"%s\"; see weirctl help", typed.text);
}

/* A command is one word or two, which are taken from the front of the operands. */
static enum exit_code find_command(struct invocation *invocation, struct error *error)
{
    char **words = invocation->operands;
    char joined[128] = "";

    for (size_t count = 1; count <= min_u64(invocation->operand_count, 2); count++) {
        snprintf(joined, sizeof(joined), count == 1 ? "%s" : "%s %s", words[0], words[count - 1]);
        invocation->command = command_called(joined);
        if (invocation->command != NULL) {
            invocation->operands += count;
            invocation->operand_count -= count;
            return EXIT_OK;
        }
    }
    if (invocation->operand_count == 0)
        return fail_with(EXIT_USAGE, error, "name a command; see weirctl help");
    return explain_unknown(words[0], joined, error);
}

static enum exit_code check_operands(const struct invocation *invocation, struct error *error)
{
    const struct command *command = invocation->command;
    size_t least = 0;
    size_t most = 0;

    for (const char *at = command->operands; *at != '\0'; at += strspn(at, " ")) {
        least += *at != '[';
        most++;
        at += strcspn(at, " ");
    }
    if (invocation->operand_count >= least &&
        (invocation->operand_count <= most || strstr(command->operands, "...") != NULL))
        return EXIT_OK;
    return fail_with(EXIT_USAGE, error, "usage: weirctl %s%s%s", command->words,
                     most > 0 ? " " : "", command->operands);
}

static enum exit_code check_flags(const struct invocation *invocation, struct error *error)
{
    for (size_t i = 0; flags[i].name != NULL; i++) {
        bool is_allowed = invocation->values[i] == NULL || flags[i].command == NULL;

        for (const struct flag *flag = flags; !is_allowed && flag->name != NULL; flag++)
            is_allowed =
                flag_belongs(flag, invocation->command) && strcmp(flag->name, flags[i].name) == 0;
        if (!is_allowed)
            return fail_with(EXIT_USAGE, error, "%s takes no --%s; see weirctl help %s",
                             invocation->command->words, flags[i].name, invocation->command->words);
    }
    return EXIT_OK;
}

enum exit_code invocation_parse(struct invocation *invocation, int argc, char **argv,
                                struct error *error)
{
    *invocation = (struct invocation){.command = command_called("help")};

    enum exit_code code = read_flags(invocation, argc, argv, error);

    if (code != EXIT_OK || invocation_flag(invocation, "help") != NULL ||
        invocation_flag(invocation, "version") != NULL)
        return code;
    if (!invocation_number(invocation, "timeout", 0.001, TIMEOUT_S_MAX, &invocation->timeout_s,
                           error))
        return EXIT_USAGE;
    code = find_command(invocation, error);
    if (code == EXIT_OK)
        code = check_operands(invocation, error);
    return code == EXIT_OK ? check_flags(invocation, error) : code;
}
