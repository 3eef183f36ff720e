/* Descent and the heavy ball on Rosenbrock's chain, with flowopt's stopping tests and best point. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* `start` becomes the last point. It returns the number of steps. */
long descend(double *start, long n, double h, double momentum, long steps, double gtol) {
    /* Three points take turns, so that the best is never copied. */
    double *room = calloc(5 * (n + 16), sizeof(double)), *points[3];
    for (int i = 0; i < 3; i++) points[i] = room + i * (n + 16);
    double *restrict v = room + 3 * (n + 16), *restrict gap = room + 4 * (n + 16), least = INFINITY;
    int now = 0, best = 0;
    long k = 0;
    memcpy(points[0], start, n * sizeof(double));
    for (;; k++) {
        int next = now == best ? (now + 1) % 3 : 3 - now - best;
        const double *restrict x = points[now];
        double *restrict y = points[next], f = 0, slope = 0, speed = 0, size = 0;
        for (long i = 0; i < n - 1; i++) {
            double r = x[i + 1] - x[i] * x[i];
            gap[i + 1] = r;
            f += 100 * r * r + (1 - x[i]) * (1 - x[i]);
        }
        gap[n] = 0;
        for (long i = 0; i < n; i++) {
            double g = 200 * gap[i] - 400 * x[i] * gap[i + 1] - (i < n - 1 ? 2 * (1 - x[i]) : 0);
#ifdef MOMENTUM
            double move = v[i] = momentum * v[i] - h * g;
            speed += move * move;
#else
            double move = -h * g;
#endif
            y[i] = x[i] + move;
            slope += g * g;
            size += y[i] * y[i];
        }
        if (f < least) least = f, best = now;
        if (!(k < steps && size < 1e200 && fabs(f) < 1e300 && fmax(slope, speed) > gtol * gtol)) break;
        now = next;
    }
    memcpy(start, points[now], n * sizeof(double));
    free(room);
    return k;
}
