% Writes the two MAT-files beside it, of generated models. Run it in Octave, with its control package.
pkg load control
s = tf('s');
w = 2 * pi * 800;
P = 8836 / s^2 * (s^2 / (0.7 * w)^2 + 0.04 * s / (0.7 * w) + 1) / (s^2 / w^2 + 0.04 * s / w + 1);
S = ss(P);
C = c2d((1 + s / 300) / (1 + s / 3000), 1e-4, 'tustin');
save('-v7', 'model_objects.mat', 'P', 'S', 'C');

[by_tf.num, by_tf.den, by_tf.Ts] = tfdata(P);
[by_vectors.num, by_vectors.den] = tfdata(P, 'v');
[by_zpk.z, by_zpk.p, by_zpk.k, by_zpk.Ts] = zpkdata(P);
[by_ss.A, by_ss.B, by_ss.C, by_ss.D] = ssdata(P);
[two.num, two.den] = tfdata([1 / (s + 1), P; tf(2), tf(3)]);
[lead_tf.num, lead_tf.den, lead_tf.Ts] = tfdata(C);
[lead_zpk.z, lead_zpk.p, lead_zpk.k, lead_zpk.Ts] = zpkdata(C, 'v');
[lead_ss.a, lead_ss.b, lead_ss.c, lead_ss.d, lead_ss.Ts] = ssdata(C);
save('-v7', 'model_structs.mat', 'by_*', 'two', 'lead_*');
