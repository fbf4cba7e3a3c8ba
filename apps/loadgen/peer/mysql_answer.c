/* The packets that a MySQL server sends in reply to the requests of mysql_packet.h. */
#include "loadgen/session/answer.h"
#include "loadgen/spell.h"

#define HEADER_BYTES 4
#define OTHER_BYTES_MAX 1024

#define OK_BYTES_MIN 7
#define PREPARED_BYTES 12
#define ROW_BYTES_MIN 23 /* with the shortest value */
#define ERROR_DEADLOCK 1213
#define ERROR_LOCK_TIMEOUT 1205

/* What a packet's first byte says. */
enum {
    FIRST_OK_OR_ROW = 0x00,
    FIRST_TWO_COLUMNS = 0x02,
    FIRST_DEFINITION = 0x03, /* the length of its catalog's name, which is always "def" */
    FIRST_GREETING = 0x0a,
    FIRST_END = 0xfe,
    FIRST_ERROR = 0xff,
};

static uint32_t little_endian(const char *bytes, size_t length)
{
    uint32_t number = 0;

    while (length > 0)
        number = number << 8 | (uint8_t)bytes[--length];
    return number;
}

/* A zero, a bitmap with no NULL in it, four bytes of key, and the value after its length. */
static void read_row(struct span packet, struct answer *answer)
{
    size_t length_bytes = (uint8_t)packet.bytes[6] < 0xfc ? 1 : 3;

    if (packet.bytes[1] != 0 || packet.length < 6 + length_bytes)
        return;
    answer->kind = ANSWER_VALUE;
    answer->number = little_endian(packet.bytes + 2, 4);
    answer->bytes = skip(packet, 6 + length_bytes);
}

/* A reply's packets are numbered from 1, and a row is never the first. A login's reply is 2. */
static void read_ok_or_row(struct span packet, uint8_t sequence, struct answer *answer)
{
    if (packet.length < OK_BYTES_MIN)
        return;
    if (sequence == 1 && packet.length == PREPARED_BYTES) {
        answer->kind = ANSWER_PREPARED;
        answer->number = little_endian(packet.bytes + 1, 4);
    } else if (sequence == 1 || packet.length < ROW_BYTES_MIN) {
        answer->kind = ANSWER_DONE;
        answer->number = (uint8_t)packet.bytes[1];
    } else {
        read_row(packet, answer);
    }
}

static void read_error(struct span packet, struct answer *answer)
{
    uint32_t code = packet.length >= 3 ? little_endian(packet.bytes + 1, 2) : 0;

    answer->kind =
        code == ERROR_DEADLOCK || code == ERROR_LOCK_TIMEOUT ? ANSWER_ABORT : ANSWER_REJECTED;
    answer->bytes = skip(packet, min_u64(packet.length, 3));
}

size_t answer_read_mysql(struct span input, size_t value_bytes_max, struct answer *answer)
{
    *answer = (struct answer){.kind = ANSWER_GARBLED, .bytes = input};
    if (input.length < HEADER_BYTES)
        return 0;

    struct span packet = {input.bytes + HEADER_BYTES, little_endian(input.bytes, 3)};

    if (packet.length == 0 || packet.length > value_bytes_max + OTHER_BYTES_MAX)
        return HEADER_BYTES;
    if (input.length < HEADER_BYTES + packet.length)
        return 0;
    switch ((uint8_t)packet.bytes[0]) {
    case FIRST_OK_OR_ROW:
        read_ok_or_row(packet, (uint8_t)input.bytes[3], answer);
        break;
    case FIRST_TWO_COLUMNS:
    case FIRST_DEFINITION:
        answer->kind = ANSWER_PART;
        break;
    case FIRST_GREETING:
    case FIRST_END:
        answer->kind = ANSWER_DONE;
        break;
    case FIRST_ERROR:
        read_error(packet, answer);
        break;
    default:
        break;
    }
    return HEADER_BYTES + packet.length;
}
