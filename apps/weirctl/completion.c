/* The completion script for bash, made from the table of commands. */
#include "command.h"

#include <string.h>

/* It gathers the words before the cursor that are neither flags nor their arguments. */
static const char gathering[] = "_weirctl() {\n"
                                "    local said= offers= word i\n"
                                "    for ((i = 1; i < COMP_CWORD; i++)); do\n"
                                "        word=${COMP_WORDS[i]}\n"
                                "        case $word in\n"
                                "        =%s) ((++i < COMP_CWORD)) || return 0\n"
                                "            [[ ${COMP_WORDS[i]} != = ]] || ((++i < COMP_CWORD)) "
                                "|| return 0 ;;\n"
                                "        -* | help) ;;\n"
                                "        *) said+=\"$word \" ;;\n"
                                "        esac\n"
                                "    done\n";

static const char offering[] = "    COMPREPLY=($(compgen -W \"$offers\" -- "
                               "\"${COMP_WORDS[COMP_CWORD]}\" | sort -u))\n"
                               "}\n"
                               "complete -o default -F _weirctl weirctl\n";

static void print_gathering(void)
{
    const char *gap = strstr(gathering, "%s");

    fwrite(gathering, 1, (size_t)(gap - gathering), stdout);
    for (const struct flag *flag = flags; flag->name != NULL; flag++) {
        if (flag->argument[0] != '\0')
            printf(" | --%s", flag->name);
    }
    fputs(gap + strlen("%s"), stdout);
}

static void print_flags(void)
{
    fputs("    if [[ ${COMP_WORDS[COMP_CWORD]} == -* ]]; then\n        offers='", stdout);
    for (const struct flag *flag = flags; flag->name != NULL && flag->command == NULL; flag++)
        printf(" --%s", flag->name);
    puts("'");
    for (const struct command *command = commands; command->name != NULL; command++) {
        for (const struct flag *flag = flags; flag->name != NULL; flag++) {
            if (flag_belongs(flag, command))
                printf("        [[ $said != '%s '* ]] || offers+=' --%s'\n", command->words,
                       flag->name);
        }
    }
}

static void print_words(void)
{
    puts("    else");
    for (const struct command *command = commands; command->name != NULL; command++) {
        int noun_length = (int)strcspn(command->words, " ");

        printf("        [[ -n $said ]] || offers+=' %.*s'\n", noun_length, command->words);
        if (command->words[noun_length] != '\0')
            printf("        [[ $said != '%.*s ' ]] || offers+='%s'\n", noun_length, command->words,
                   command->words + noun_length);
    }
    puts("    fi");
}

enum exit_code command_completion(const struct invocation *invocation, json_t **result,
                                  struct error *error)
{
    (void)invocation;
    (void)result;
    (void)error;
    print_gathering();
    print_flags();
    print_words();
    fputs(offering, stdout);
    return EXIT_OK;
}
