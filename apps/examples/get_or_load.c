/* Reads a key, and makes its value only if the cache lacks it. */
#include <stdio.h>
#include <stdlib.h>
#include <weir/weir.h>

static weir_status load_greeting(const char *key, weir_load *load, void *context)
{
    char text[300];

    (void)context;
    puts("loading"); /* A real loader would ask its database here. */
    snprintf(text, sizeof(text), "hello, %s", key);
    return weir_load_set(load, text, strlen(text), 0, 60);
}

int main(int argc, char **argv)
{
    weir_client *client;
    char *value = NULL;

    if (argc != 3) {
        fputs("usage: get_or_load --SERVER=HOST:PORT KEY\n", stderr);
        return 2;
    }

    weir_status status = weir_open(argv[1], &client);

    if (status == WEIR_OK)
        status = weir_get_or_load(client, argv[2], load_greeting, NULL, &value, NULL, NULL);
    if (status == WEIR_OK)
        puts(value);
    else
        fprintf(stderr, "%s\n", weir_message(client));
    free(value);
    weir_close(client);
    return status != WEIR_OK;
}
