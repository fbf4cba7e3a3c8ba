/* The table of commands as text for a terminal, as a manual page, and as Markdown. */
#include "command.h"

#include <string.h>

#define USAGE "weirctl [FLAG]... COMMAND"
#define TERM_COLUMNS 34
#define FINDING                                                                                \
    "Without --data-dir or --config, it means the node in ./weir-data if there is one, then\n" \
    "that of /etc/weir/weir.ini, and otherwise one that runs with no configuration."

struct term {
    char text[128];
};

/* How one format prints the parts of the manual. */
struct style {
    const char *name;
    const char *start;
    void (*heading)(const char *title, const char *column);
    void (*row)(const char *term, const char *help, bool is_nested);
    void (*paragraph)(const char *text);
};

static const char *const exit_codes[] = {
    [EXIT_OK] = "It was done",
    [EXIT_FAILED] = "It failed or was refused, or a check found something wrong",
    [EXIT_USAGE] = "The command line is wrong",
    [EXIT_NO_NODE] = "The node is not running",
    [EXIT_TIMED_OUT] = "The node was silent for --timeout; what was asked may still happen",
};

static void text_heading(const char *title, const char *column)
{
    (void)column;
    printf("\n%s:\n", title);
}

static void text_row(const char *term, const char *help, bool is_nested)
{
    int used = printf("%*s%s", is_nested ? 6 : 2, "", term);

    if (used >= TERM_COLUMNS - 1)
        used = 1 - printf("\n");
    printf("%*s%s\n", TERM_COLUMNS - used, "", help);
}

static void text_paragraph(const char *text)
{
    printf("\n%s\n", text);
}

static void put_roff(const char *text)
{
    fputs("\\&", stdout);
    for (; *text != '\0'; text++) {
        if (*text == '-' || *text == '\\')
            fputs(*text == '-' ? "\\-" : "\\e", stdout);
        else
            putchar(*text);
    }
    putchar('\n');
}

static void roff_heading(const char *title, const char *column)
{
    (void)column;
    fputs(".SH ", stdout);
    for (; *title != '\0'; title++)
        putchar(*title >= 'a' && *title <= 'z' ? *title - 'a' + 'A' : *title);
    putchar('\n');
}

static void roff_row(const char *term, const char *help, bool is_nested)
{
    fputs(is_nested ? ".RS\n.TP\n.B " : ".TP\n.B ", stdout);
    put_roff(term);
    put_roff(help);
    fputs(is_nested ? ".RE\n" : "", stdout);
}

static void roff_paragraph(const char *text)
{
    puts(".PP");
    put_roff(text);
}

static void markdown_heading(const char *title, const char *column)
{
    printf("\n## %s\n\n| %s | Meaning |\n|---|---|\n", title, column);
}

static void markdown_row(const char *term, const char *help, bool is_nested)
{
    printf("| %s`%s` | %s |\n", is_nested ? "&emsp;" : "", term, help);
}

static const struct style styles[] = {
    {"text", "usage: " USAGE "\n", text_heading, text_row, text_paragraph},
    {"man",
     ".TH WEIRCTL 1 \"\" \"Weir " WEIR_VERSION "\"\n.SH NAME\nweirctl \\- run a Weir node\n"
     ".SH SYNOPSIS\n" USAGE "\n",
     roff_heading, roff_row, roff_paragraph},
    {"markdown",
     "# weirctl\n\n```\n" USAGE "\n```\n\nThis page is what `weirctl help --format markdown` "
     "prints. [Operations](operations.md) says how to use the commands.\n",
     markdown_heading, markdown_row, text_paragraph},
};

static struct term term_of(const char *dashes, const char *name, const char *rest)
{
    struct term term;

    snprintf(term.text, sizeof(term.text), "%s%s%s%s", dashes, name, *rest != '\0' ? " " : "",
             rest);
    return term;
}

static void print_command(const struct style *style, const struct command *command, bool has_flags)
{
    style->row(term_of("", command->words, command->operands).text, command->help, false);
    for (const struct flag *flag = flags; has_flags && flag->name != NULL; flag++) {
        if (flag_belongs(flag, command))
            style->row(term_of("--", flag->name, flag->argument).text, flag->help, true);
    }
}

/* The overview for a terminal leaves each command's flags to its own help. */
static void print_manual(const struct style *style)
{
    fputs(style->start, stdout);
    style->heading("Commands", "Command");
    for (const struct command *command = commands; command->name != NULL; command++)
        print_command(style, command, style != styles);
    style->heading("Flags", "Flag");
    for (const struct flag *flag = flags; flag->name != NULL && flag->command == NULL; flag++)
        style->row(term_of("--", flag->name, flag->argument).text, flag->help, false);
    style->paragraph(FINDING);
    style->heading("Exit status", "Status");
    for (size_t i = 0; i < ARRAY_LENGTH(exit_codes); i++)
        style->row((char[]){(char)('0' + i), '\0'}, exit_codes[i], false);
}

/* Whether the command's words and those asked about agree, as far as both go. */
static bool is_asked_about(const struct command *command, const struct invocation *invocation)
{
    const char *word = command->words;

    for (size_t i = 0; i < invocation->operand_count && *word != '\0'; i++) {
        size_t length = strcspn(word, " ");

        if (strlen(invocation->operands[i]) != length ||
            strncmp(invocation->operands[i], word, length) != 0)
            return false;
        word += length + (word[length] == ' ');
    }
    return true;
}

static enum exit_code print_some(const struct invocation *invocation, struct error *error)
{
    size_t count = 0;

    for (const struct command *command = commands; command->name != NULL; command++) {
        if (!is_asked_about(command, invocation))
            continue;
        fputs(count++ == 0 ? "usage: " USAGE "\n\n" : "", stdout);
        print_command(styles, command, true);
    }
    return count > 0 ? EXIT_OK
                     : fail_with(EXIT_USAGE, error, "there is no such command; see weirctl help");
}

enum exit_code command_help(const struct invocation *invocation, json_t **result,
                            struct error *error)
{
    const char *format = invocation_flag(invocation, "format");
    const struct style *style = styles;

    (void)result;
    while (format != NULL && strcmp(style->name, format) != 0) {
        if (++style == styles + ARRAY_LENGTH(styles))
            return fail_with(EXIT_USAGE, error, "--format must be text, man or markdown");
    }
    if (style == styles && invocation->operand_count > 0)
        return print_some(invocation, error);
    print_manual(style);
    return EXIT_OK;
}
