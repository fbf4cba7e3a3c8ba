#include "options.h"

#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>

#define HELP_COLUMN 24

enum flag_type {
    FLAG_TEXT,
    FLAG_COUNT,
    FLAG_SECONDS,
    FLAG_CHOICE,
    FLAG_SWITCH,
    FLAG_SIZES,
    FLAG_RATES
};

static const struct flag {
    size_t offset;
    const char *name;
    enum flag_type type;
    const char *argument;
    const char *initial;
    double least;
    double greatest;
    const char *help;
} flags[] = {
#define FLAG(field, name, type, ...) \
    {offsetof(struct options, field), name, FLAG_##type, __VA_ARGS__},
#include "options.def"
#undef FLAG
};

_Static_assert(ARRAY_LENGTH(flags) <= 64, "`given` has a bit for each");

static const struct flag *flag_of(const struct options *options, const void *field)
{
    const struct flag *flag = flags;

    while ((const char *)options + flag->offset != field)
        flag++;
    return flag;
}

bool options_is_given(const struct options *options, const void *field)
{
    return options->given >> (flag_of(options, field) - flags) & 1;
}

/* Empty past the last word. */
static struct span nth_word(const char *words, unsigned index)
{
    for (; index > 0; index--) {
        words += strcspn(words, "|");
        words += *words == '|';
    }
    return (struct span){words, strcspn(words, "|")};
}

/* A word may go by what follows its hyphen, so that "A" is YCSB's workload A. */
static bool is_spelling_of(struct span word, const char *text)
{
    size_t length = strlen(text);

    if (length > word.length ||
        (length < word.length && word.bytes[word.length - length - 1] != '-'))
        return false;
    return strncasecmp(word.bytes + word.length - length, text, length) == 0;
}

static int parse_choice(const struct flag *flag, const char *text, unsigned *field,
                        struct error *error)
{
    for (*field = 0; nth_word(flag->argument, *field).length > 0; ++*field) {
        if (is_spelling_of(nth_word(flag->argument, *field), text))
            return 0;
    }
    return error_set(error, EINVAL, "--%s: \"%s\" is not one of %s", flag->name, text,
                     flag->argument);
}

static int parse_number(const struct flag *flag, const char *text, void *field, struct error *error)
{
    bool is_whole = flag->type == FLAG_COUNT;
    char *end = NULL;
    double number = strtod(text, &end);

    if (end == text || *end != '\0' || !(number >= flag->least && number <= flag->greatest) ||
        (is_whole && number != (uint32_t)number))
        return error_set(error, EINVAL, "--%s: \"%s\" is not a %snumber from %.10g to %.10g",
                         flag->name, text, is_whole ? "whole " : "", flag->least, flag->greatest);
    if (is_whole)
        *(uint32_t *)field = (uint32_t)number;
    else
        *(double *)field = number;
    return 0;
}

static int parse_list(const struct flag *flag, const char *text, void *field, struct error *error)
{
    struct span list = {text, strlen(text)};
    int result = flag->type == FLAG_SIZES ? sizes_parse(field, list, error)
                                          : rates_parse(field, list, error);

    if (result != 0)
        error_prefix(error, "--%s", flag->name);
    return result;
}

static int set_flag(struct options *options, const struct flag *flag, const char *text,
                    struct error *error)
{
    void *field = (char *)options + flag->offset;

    switch (flag->type) {
    case FLAG_CHOICE:
        return parse_choice(flag, text, field, error);
    case FLAG_COUNT:
    case FLAG_SECONDS:
        return parse_number(flag, text, field, error);
    case FLAG_SIZES:
    case FLAG_RATES:
        return parse_list(flag, text, field, error);
    case FLAG_TEXT:
        *(const char **)field = text;
        break;
    case FLAG_SWITCH:
        *(bool *)field = true;
        break;
    }
    return 0;
}

static int read_flags(struct options *options, int argc, char **argv, struct error *error)
{
    struct option known[ARRAY_LENGTH(flags) + 1] = {{0}};
    int index = 0;

    for (size_t i = 0; i < ARRAY_LENGTH(flags); i++) {
        /* getopt takes an ambiguous abbreviation for the first flag, unless the values differ. */
        known[i] = (struct option){flags[i].name, flags[i].type != FLAG_SWITCH, NULL, 256 + (int)i};
        if (flags[i].type != FLAG_SWITCH)
            ASSERT(set_flag(options, &flags[i], flags[i].initial, error) == 0);
    }
    for (int found; (found = getopt_long(argc, argv, ":", known, &index)) != -1;) {
        if (found == ':')
            return error_set(error, EINVAL, "%s needs a value", argv[optind - 1]);
        if (found == '?' && optopt > 0 && optopt < 256)
            return error_set(error, EINVAL, "there is no flag -%c", optopt);
        if (found == '?')
            return error_set(error, EINVAL, "there is no flag %s", argv[optind - 1]);
        if (set_flag(options, &flags[index], optarg, error) != 0)
            return -EINVAL;
        options->given |= UINT64_C(1) << index;
    }
    return optind < argc ? error_set(error, EINVAL, "unexpected argument \"%s\"", argv[optind]) : 0;
}

/* IPv4 comes first, because a server on "localhost" most often listens only there. */
static int resolve_server(struct options *options, struct error *error)
{
    union address found[8];
    int count = address_resolve((struct span){options->server, strlen(options->server)}, found,
                                ARRAY_LENGTH(found), error);

    if (count < 0) {
        error_prefix(error, "--server");
        return count;
    }
    options->server_address = found[0];
    for (int i = count - 1; i >= 0; i--) {
        if (found[i].any.sa_family == AF_INET)
            options->server_address = found[i];
    }
    return 0;
}

static int settle_application(struct options *options, struct error *error)
{
    options->keys = options->members;
    options->drain |= options->policy == POLICY_WRITE_BACK;
    if (options->print != PRINT_RESULT ||
        sql_address_parse(options->database, &options->database_address, error) == 0)
        return 0;
    error_prefix(error, "--database");
    return -EINVAL;
}

/* A trace is replayed to its end, and is expected to miss. */
static void settle_trace(struct options *options)
{
    if (!options_is_given(options, &options->seconds))
        options->seconds = flag_of(options, &options->seconds)->greatest;
    options->no_load = true;
    options->allow_misses = options->check;
}

int options_parse(struct options *options, int argc, char **argv, struct error *error)
{
    *options = (struct options){0};
    if (read_flags(options, argc, argv, error) != 0 || resolve_server(options, error) != 0)
        return -EINVAL;
    if (*options->trace != '\0' && !options_is_given(options, &options->workload))
        options->workload = WORKLOAD_TRACE;
    if (options->driver == DRIVER_AUTO && options_has_application(options))
        options->driver = DRIVER_LIBWEIR;
    if (options->driver == DRIVER_AUTO)
        options->driver = *options->device != '\0' ? DRIVER_DPDK : DRIVER_SOCKETS;

    const char *conflict = options_find_conflict(options);

    if (conflict != NULL)
        return error_set(error, EINVAL, "%s", conflict);
    if (options->driver == DRIVER_LIBMEMCACHED || options->driver == DRIVER_LIBWEIR ||
        options->workload == WORKLOAD_CACHE_ASIDE || options->threads > options->connections)
        options->threads = options->connections;
    if (options->workload == WORKLOAD_TRACE)
        settle_trace(options);
    return options_has_application(options) ? settle_application(options, error) : 0;
}

void options_print_help(FILE *out)
{
    fputs("usage: weir-loadgen [FLAG]...\n"
          "Loads a memcached-compatible server, checks its replies and measures it.\n\n",
          out);
    for (const struct flag *flag = flags; flag < flags + ARRAY_LENGTH(flags); flag++) {
        int width = fprintf(out, "  --%s %s", flag->name, flag->argument);

        if (width >= HELP_COLUMN)
            width = fprintf(out, "\n") - 1;
        fprintf(out, "%*s%s", HELP_COLUMN - width, "", flag->help);
        if (*flag->initial != '\0')
            fprintf(out, " [%s]", flag->initial);
        fputc('\n', out);
    }
    fputs("\nExit status: 0 all went well, 1 errors, 2 wrong usage, 3 anomalies.\n", out);
}

struct span options_word(const struct options *options, const unsigned *field)
{
    return nth_word(flag_of(options, field)->argument, *field);
}
