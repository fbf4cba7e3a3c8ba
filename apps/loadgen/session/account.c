#include "account.h"

#include "base/random.h"
#include "loadgen/spell.h"

static struct value_format format_of(const struct account *account,
                                     const struct value_format *format)
{
    return (struct value_format){
        .salt = random_next(&(struct random){format->salt + account->balance}),
        .piece_bytes = format->piece_bytes,
        .pieces_max = 1,
    };
}

size_t account_value_bytes(const struct account *account, const struct value_format *format)
{
    size_t digits = 1;

    for (uint64_t rest = account->balance; rest >= 10; rest /= 10)
        digits++;
    return digits + 1 + format->piece_bytes;
}

char *account_write(const struct account *account, const struct value_format *format,
                    uint32_t version, char *out)
{
    const struct value_format own = format_of(account, format);

    out = put(put_number(out, account->balance), SPAN(" "));
    value_make_piece(&own, account->key, version, out);
    return out + own.piece_bytes;
}

void account_read(struct account *account, const struct value_format *format, struct span value)
{
    bool has_balance = take_number(&value, &account->balance) && take(&value, SPAN(" "));
    const struct value_format own = format_of(account, format);
    struct writes writes;

    account->version = has_balance && value_read(&own, account->key, value, &writes)
                           ? writes.first
                           : VERSION_FOREIGN;
}
