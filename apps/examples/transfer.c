/* Moves an amount from one key to another, in two round trips. */
#include <stdio.h>
#include <stdlib.h>
#include <weir/weir.h>

struct transfer {
    const char *from;
    const char *to;
    long amount;
};

static long balance(const weir_item *account)
{
    return account->value != NULL ? strtol(account->value, NULL, 10) : 0;
}

static weir_status add(weir_session *session, const weir_item *account, long amount)
{
    char text[32];

    snprintf(text, sizeof(text), "%ld", balance(account) + amount);
    return weir_session_set(session, account->key, text, strlen(text), 0, 0);
}

static weir_status move_money(weir_session *session, void *context)
{
    const struct transfer *transfer = context;
    weir_item accounts[] = {{.key = transfer->from}, {.key = transfer->to}};
    weir_status status = weir_session_get(session, WEIR_EXCLUSIVE, accounts, 2);

    if (status != WEIR_OK)
        return status;
    if (balance(&accounts[0]) < transfer->amount)
        return WEIR_CANCELED;
    add(session, &accounts[0], -transfer->amount);
    return add(session, &accounts[1], transfer->amount);
}

int main(int argc, char **argv)
{
    weir_client *client;

    if (argc != 5 || strcmp(argv[2], argv[3]) == 0) {
        fputs("usage: transfer --SERVER=HOST:PORT KEY OTHER_KEY AMOUNT\n", stderr);
        return 2;
    }

    struct transfer transfer = {argv[2], argv[3], strtol(argv[4], NULL, 10)};
    weir_status status = weir_open(argv[1], &client);

    if (status == WEIR_OK)
        status = weir_run(client, move_money, &transfer);
    if (status != WEIR_OK)
        fprintf(stderr, "%s\n", status == WEIR_CANCELED ? "not enough" : weir_message(client));
    weir_close(client);
    return status != WEIR_OK;
}
