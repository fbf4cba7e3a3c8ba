/* weirctl: runs one command, and prints its result. */
#include "command.h"
#include "render.h"

int main(int argc, char **argv)
{
    struct invocation invocation;
    struct error error;
    json_t *result = NULL;
    enum exit_code code = invocation_parse(&invocation, argc, argv, &error);

    if (code == EXIT_OK && invocation_flag(&invocation, "version") != NULL)
        puts("weirctl " WEIR_VERSION);
    else if (code == EXIT_OK)
        code = invocation.command->run(&invocation, &result, &error);
    if (result != NULL)
        render(result, invocation.as_json);
    json_decref(result);
    if (fflush(stdout) != 0 && code == EXIT_OK) {
        error_from_errno(&error, "cannot write the result");
        code = EXIT_FAILED;
    }
    if (code != EXIT_OK)
        log_error("%s", error.text);
    return (int)code;
}
