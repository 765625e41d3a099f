#include "profile/cfi.h"

/* DWARF's numbers for the registers. */
#ifdef __x86_64__
enum {
    REGISTER_FP = 6,
    REGISTER_SP = 7,
    REGISTER_RA = 16
};
#else
enum {
    REGISTER_FP = 29,
    REGISTER_SP = 31,
    REGISTER_RA = 30
};
#endif

/* The first three have an operand in their low six bits. */
enum {
    CFA_ADVANCE_LOC = 0x40,
    CFA_OFFSET = 0x80,
    CFA_RESTORE = 0xc0,
    CFA_NOP = 0,
    CFA_ADVANCE_LOC1 = 2,
    CFA_ADVANCE_LOC2,
    CFA_ADVANCE_LOC4,
    CFA_OFFSET_EXTENDED,
    CFA_RESTORE_EXTENDED,
    CFA_UNDEFINED,
    CFA_SAME_VALUE,
    CFA_REGISTER,
    CFA_REMEMBER_STATE,
    CFA_RESTORE_STATE,
    CFA_DEF_CFA,
    CFA_DEF_CFA_REGISTER,
    CFA_DEF_CFA_OFFSET,
    CFA_DEF_CFA_EXPRESSION,
    CFA_EXPRESSION,
    CFA_OFFSET_EXTENDED_SF,
    CFA_NEGATE_RA_STATE = 0x2d,
    CFA_ARGS_SIZE,
};

enum {
    OP_DEREF = 0x06,
    OP_FP_PLUS = 0x70 + REGISTER_FP
};
enum {
    PE_UDATA4 = 0x03,
    PE_SDATA4 = 0x0b,
    PE_PCREL = 0x10,
    PE_DATAREL = 0x30
};

#define MAX_FRAME_BYTES (64 * MIB)
#define MAX_REMEMBERED 4

/* Where a value is. The CFA, or canonical frame address, is the caller's stack pointer. */
struct rule {
    enum {
        UNCHANGED,
        UNKNOWN,
        SP_PLUS,
        FP_PLUS,
        AT_CFA_PLUS,
        AT_FP_PLUS
    } kind;
    intptr_t offset;
};

struct rules {
    struct rule cfa, fp, ra, other;
};

struct program {
    const uint8_t *at;
    uintptr_t code_align;
    intptr_t data_align;
    uintptr_t location, target; /* It runs until `location` has passed `target`. */
    struct rules now, initial, remembered[MAX_REMEMBERED];
    size_t nr_remembered;
};

ALWAYS_INLINE uint32_t read_fixed(const uint8_t **at, size_t bytes)
{
    uint32_t value = 0;

    __builtin_memcpy(&value, *at, bytes);
    *at += bytes;
    return value;
}

ALWAYS_INLINE intptr_t read_leb128(const uint8_t **at, bool is_signed)
{
    uint64_t value = 0, scale = 1;
    uint8_t byte;

    do {
        byte = *(*at)++;
        value += (byte & 0x7f) * scale;
        scale <<= 7;
    } while (byte & 0x80);
    return (intptr_t)(is_signed && byte & 0x40 ? value - scale : value);
}

static struct rule *rule_for(struct rules *rules, intptr_t number)
{
    if (number == REGISTER_FP)
        return &rules->fp;
    return number == REGISTER_RA ? &rules->ra : &rules->other;
}

/* It knows the two expressions that GCC writes for a function that realigns its stack. */
static struct rule read_expression(const uint8_t **at, bool for_cfa)
{
    intptr_t length = read_leb128(at, false), offset;
    const uint8_t *next = *at;

    *at += length;
    if (length < 2 || *next++ != OP_FP_PLUS)
        return (struct rule){UNKNOWN, 0};
    offset = read_leb128(&next, true);
    if (next + for_cfa != *at || (for_cfa && *next != OP_DEREF))
        return (struct rule){UNKNOWN, 0};
    return (struct rule){AT_FP_PLUS, offset};
}

static bool run_instruction(struct program *program)
{
    const uint8_t **at = &program->at;
    struct rules *now = &program->now;
    uint8_t byte = *(*at)++, code = byte & 0xc0 ? byte & 0xc0 : byte;
    intptr_t number = byte & 0x3f;

    switch (code) {
    case CFA_ADVANCE_LOC1:
    case CFA_ADVANCE_LOC2:
    case CFA_ADVANCE_LOC4:
        number = read_fixed(at, (size_t)1 << (code - CFA_ADVANCE_LOC1));
        __attribute__((fallthrough));
    case CFA_ADVANCE_LOC:
        program->location += (uintptr_t)number * program->code_align;
        return true;
    case CFA_OFFSET_EXTENDED:
    case CFA_OFFSET_EXTENDED_SF:
        number = read_leb128(at, false);
        __attribute__((fallthrough));
    case CFA_OFFSET:
        *rule_for(now, number) = (struct rule){
            AT_CFA_PLUS, read_leb128(at, code == CFA_OFFSET_EXTENDED_SF) * program->data_align};
        return true;
    case CFA_RESTORE_EXTENDED:
        number = read_leb128(at, false);
        __attribute__((fallthrough));
    case CFA_RESTORE:
        *rule_for(now, number) = *rule_for(&program->initial, number);
        return true;
    case CFA_UNDEFINED:
    case CFA_SAME_VALUE:
    case CFA_REGISTER:
        rule_for(now, read_leb128(at, false))->kind = code == CFA_SAME_VALUE ? UNCHANGED : UNKNOWN;
        if (code == CFA_REGISTER)
            read_leb128(at, false);
        return true;
    case CFA_REMEMBER_STATE:
        if (program->nr_remembered == MAX_REMEMBERED)
            return false;
        program->remembered[program->nr_remembered++] = *now;
        return true;
    case CFA_RESTORE_STATE:
        if (!program->nr_remembered)
            return false;
        *now = program->remembered[--program->nr_remembered];
        return true;
    case CFA_DEF_CFA:
    case CFA_DEF_CFA_REGISTER:
        number = read_leb128(at, false);
        now->cfa.kind = number == REGISTER_SP ? SP_PLUS : number == REGISTER_FP ? FP_PLUS : UNKNOWN;
        if (code == CFA_DEF_CFA_REGISTER)
            return true;
        __attribute__((fallthrough));
    case CFA_DEF_CFA_OFFSET:
        now->cfa.offset = read_leb128(at, false);
        return true;
    case CFA_DEF_CFA_EXPRESSION:
        now->cfa = read_expression(at, true);
        return true;
    case CFA_EXPRESSION:
        number = read_leb128(at, false);
        *rule_for(now, number) = read_expression(at, false);
        return true;
    case CFA_ARGS_SIZE:
        read_leb128(at, false);
        return true;
    default:
        return code == CFA_NOP || code == CFA_NEGATE_RA_STATE;
    }
}

static bool run(struct program *program, const uint8_t *at, const uint8_t *end)
{
    for (program->at = at; program->at < end && program->location <= program->target;)
        if (!run_instruction(program))
            return false;
    return true;
}

/* Runs a common information entry. `*encoding` is that of the addresses in its functions' FDEs. */
static bool run_cie(struct program *program, const uint8_t *at, uint8_t *encoding)
{
    uint32_t length = read_fixed(&at, 4);
    const uint8_t *end = at + length, *letters = at + 5; /* They follow the id and the version. */
    intptr_t data_bytes;

    if (length == UINT32_MAX || *letters != 'z')
        return false;
    for (at = letters; *at; at++)
        if (*at == 'S') /* A signal's frame. */
            return false;
    at++;
    program->code_align = (uintptr_t)read_leb128(&at, false);
    program->data_align = read_leb128(&at, true);
    if (read_leb128(&at, false) != REGISTER_RA)
        return false;
    data_bytes = read_leb128(&at, false);
    at += data_bytes;
    *encoding = at[-1]; /* Of the letters that have data, assemblers put 'R' last. */
    return data_bytes && run(program, at, end);
}

/* The frame description entry of the last function that starts at or before `pc`, or NULL. */
static const uint8_t *find_fde(const uint8_t *header, uintptr_t pc, uintptr_t *start)
{
    const int32_t *words = (const void *)header, *table = words + 3;
    size_t low = 0, high;

    if (header[0] != 1 || (header[1] & 0xf) != PE_SDATA4 || header[2] != PE_UDATA4 ||
        header[3] != (PE_DATAREL | PE_SDATA4))
        return NULL;
    for (high = (uint32_t)words[2]; low < high;) {
        size_t middle = (low + high) / 2;

        if (table[2 * middle] <= (intptr_t)(pc - (uintptr_t)header))
            low = middle + 1;
        else
            high = middle;
    }
    if (!low)
        return NULL;
    *start = (uintptr_t)(header + table[2 * low - 2]);
    return header + table[2 * low - 1];
}

static bool find_rules(const uint8_t *header, struct program *program)
{
    const uint8_t *at = find_fde(header, program->target, &program->location), *end, *cie;
    uint32_t length = at ? read_fixed(&at, 4) : UINT32_MAX;
    intptr_t data_bytes;
    uint8_t encoding;

    if (length == UINT32_MAX)
        return false;
    end = at + length;
    cie = at;
    cie -= read_fixed(&at, 4);
    if (!run_cie(program, cie, &encoding) || encoding != (PE_PCREL | PE_SDATA4))
        return false;
    program->initial = program->now;
    at += 4; /* The function's start, which the table gave. Its length follows. */
    if (program->target - program->location >= read_fixed(&at, 4))
        return false;
    data_bytes = read_leb128(&at, false);
    return run(program, at + data_bytes, end);
}

/* Returns 0 for an unknown value. It reads only between the frame's stack pointer and `cfa`. */
__attribute__((no_sanitize("address", "thread"))) static uintptr_t
evaluate(struct rule rule, const struct frame *frame, uintptr_t cfa)
{
    uintptr_t address = (rule.kind == AT_CFA_PLUS ? cfa : frame->fp) + (uintptr_t)rule.offset;

    if (rule.kind == SP_PLUS)
        return frame->sp + (uintptr_t)rule.offset;
    if (rule.kind == FP_PLUS)
        return address;
    if (rule.kind == UNCHANGED || rule.kind == UNKNOWN || address < frame->sp || address >= cfa ||
        address % sizeof(uintptr_t))
        return 0;
    return *(const uintptr_t *)address;
}

bool cfi_step(const uint8_t *header, struct frame *frame)
{
    struct program program;
    const struct rules *rules = &program.now;
    uintptr_t cfa;

    program.target = frame->pc - 1; /* A call may be its function's last instruction. */
    program.now = program.initial = (struct rules){0};
    program.nr_remembered = 0;
    if (!find_rules(header, &program))
        return false;
    cfa = evaluate(rules->cfa, frame, frame->sp + MAX_FRAME_BYTES);
    if (cfa <= frame->sp || cfa - frame->sp > MAX_FRAME_BYTES)
        return false;
    *frame = (struct frame){
        .pc = evaluate(rules->ra, frame, cfa),
        .sp = cfa,
        .fp = rules->fp.kind == UNCHANGED ? frame->fp : evaluate(rules->fp, frame, cfa),
    };
#ifdef __aarch64__
    frame->pc &= ((uintptr_t)1 << 48) - 1; /* The bits above may hold a signature. */
#endif
    return frame->pc;
}
