/* Weighted descent, vectorised by hand, with flowopt's stopping tests and best point. */
#include <math.h>
#include <string.h>

#ifdef __AVX512F__
#include <immintrin.h>
#define WIDTH 8
#else
#define WIDTH 4
#endif
typedef double vec __attribute__((vector_size(8 * WIDTH)));
typedef long long bits __attribute__((vector_size(8 * WIDTH)));
#define ALL(a) ((vec){} + (a))

#ifdef __AVX512F__
typedef __mmask8 mask;
#define BELOW(among, a, b) _mm512_mask_cmp_pd_mask(among, a, b, _CMP_LT_OQ)
#define PICK(m, a, b) _mm512_mask_blend_pd(m, b, a)
#define EVERY 0xff
#define ANY(m) (m)
#else
typedef bits mask;
#define BELOW(among, a, b) ((among) & ((a) < (b)))
#define PICK(m, a, b) ((vec)(((m) & (bits)(a)) | (~(m) & (bits)(b))))
#define EVERY ((mask){} - 1)
#define ANY(m) ((m)[0] | (m)[1] | (m)[2] | (m)[3])
#endif

#ifdef RASTRIGIN
/* sin 2πu and cos 2πu, by Taylor series about the nearest half turn. */
static inline void turn(vec u, vec *sine, vec *cosine) {
    vec rounded = 2 * u + 0x1.8p52, r = (2 * u - (rounded - 0x1.8p52)) * M_PI, z = r * r;
    vec s = ALL(1 / tgamma(20) * -1), c = ALL(1 / tgamma(21));
#pragma GCC unroll 10
    for (int i = 8; i >= 0; i--) s = s * z + (i % 2 ? -1 : 1) / tgamma(2 * i + 2);
#pragma GCC unroll 10
    for (int i = 9; i >= 0; i--) c = c * z + (i % 2 ? -1 : 1) / tgamma(2 * i + 1);
    bits sign = (bits)rounded << 63;
    *sine = (vec)((bits)(s * r) ^ sign), *cosine = (vec)((bits)c ^ sign);
}

static inline double constant(double b) { return 10 * sin(2 * M_PI * b) / b; }

static inline vec evaluate(vec x, vec y, double ripple, vec *gx, vec *gy) {
    vec sx, cx, sy, cy;
    turn(x, &sx, &cx), turn(y, &sy, &cy);
    *gx = 2 * x + ripple * sx, *gy = 2 * y + ripple * sy;
    return 20 + x * x + y * y - 10 * (cx + cy);
}
#else
static inline double constant(double b) { return 200 * b * b; }

static inline vec evaluate(vec x, vec y, double spread, vec *gx, vec *gy) {
    vec r = y - x * x, u = 1 - x, wall = 200 * r;
    *gx = -2 * (u + x * (wall - spread)), *gy = wall - spread / 3;
    return u * u + 0.5 * wall * r;
}
#endif

/* `points` holds all x, then all y. `found` gets x, y, the best f, its x and y, and the steps. */
void descend(const double *points, long count, double h, double b, long steps, double *found) {
    const double fixed = constant(b);
    for (long first = 0; first < count; first += COPIES * WIDTH) {
        vec s[COPIES][6], move[COPIES];
        for (int c = 0; c < COPIES; c++) {
            for (int j = 0; j < 2; j++)
                memcpy(&s[c][j], points + j * count + first + c * WIDTH, sizeof(vec));
            s[c][2] = move[c] = ALL(INFINITY), s[c][3] = s[c][4] = s[c][5] = ALL(0);
        }
        for (long k = 0; k <= steps; k++) {
            mask busy = {0};
#pragma GCC unroll 4
            for (int c = 0; c < COPIES; c++) {
                vec x = s[c][0], y = s[c][1], gx, gy, f = evaluate(x, y, fixed, &gx, &gy);
                mask better = BELOW(EVERY, f, s[c][2]);
                s[c][2] = PICK(better, f, s[c][2]);
                s[c][3] = PICK(better, x, s[c][3]), s[c][4] = PICK(better, y, s[c][4]);
                if (k == steps) continue;
                vec slope = gx * gx + gy * gy;
                mask going = BELOW(EVERY, ALL(1e-12), slope);
                going = BELOW(going, ALL(1e-12), move[c]);
                going = BELOW(going, f, ALL(1e200));
                s[c][0] = PICK(going, x - h * gx, x), s[c][1] = PICK(going, y - h * gy, y);
                move[c] = PICK(going, h * h * slope, move[c]);
                s[c][5] = PICK(going, s[c][5] + 1, s[c][5]);
                busy |= going;
            }
            if (!ANY(busy)) break;
        }
        for (int c = 0; c < COPIES; c++)
            for (int j = 0; j < 6; j++)
                memcpy(found + j * count + first + c * WIDTH, &s[c][j], sizeof(vec));
    }
}
