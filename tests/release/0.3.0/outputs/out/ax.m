% Controller for: Spider stage (stand-in plant), CgLp + PID
% Written by synth 0.3.0: Tustin at 10000 Hz.
% Specification met. In double precision sigma2 peaks at 8.134 % (31.87 Hz) on the sampled
%   rig.
% Warning: Under noise the design makes the error worse at 25 Hz. With a sine of 25 Hz and
%   sensor noise of 10 % of its amplitude, the RMS error is 10 % higher than in the loop as
%   given.
%
% sos is F, before the reset element; sos_inverse is 1/F, after it. A row is b0 b1 b2 1 a1 a2.
% To apply F to a signal x, without any toolbox:
%
%     for row = sos', x = filter(row(1:3), row(4:6), x); end

sample_rate = 10000.0;
specification_met = true;

sos = [
    0.9990283240583656, -1.9960252106934242, 0.9972971553546527, 1.0, -1.9960252106934249, 0.9963254794130187
];

sos_inverse = [
    1.0009726210140741, -1.997966586757967, 0.9972945265111532, 1.0, -1.9979665867579663, 0.9982671475252269
];
