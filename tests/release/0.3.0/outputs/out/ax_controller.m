function [u, faults] = ax_controller(e, start, actuator) %#codegen
% One sample of the whole controller: the actuator's signal u for the error e.
%
% Controller for: Spider stage (stand-in plant), CgLp + PID
% Written by synth 0.3.0: Tustin at 10000 Hz.
% Specification met. In double precision sigma2 peaks at 8.134 % (31.87 Hz) on the sampled
%   rig.
% Warning: Under noise the design makes the error worse at 25 Hz. With a sine of 25 Hz and
%   sensor noise of 10 % of its amplitude, the RMS error is 10 % higher than in the loop as
%   given.
%
% Call it once a sample; "clear ax_controller" puts it at rest. In Simulink, paste this file
% into a MATLAB Function block with a discrete sample time of 1/10000 s.
% It computes in the class of e, double or single.
%
% To take over from a running controller, give start = true and that controller's output as
% actuator: this one is then put at rest with that output. Else both may be left out.
%
% An e that is NaN, infinite or absurdly large is left out, and the last output is held. After an
% overflow the state is cleared. faults counts both since the last clear or start; watch it.
%
%     e -> pre -> F -> [ reset element + parallel ] -> 1/F -> post -> limits -> u
%                   '-> trigger

lowest = cast(-100.0, 'like', e);
highest = cast(100.0, 'like', e);

% A row b0 b1 b2 a1 a2 is (b0 + b1/d + b2/d^2) / (1 + a1/d + a2/d^2) with d = z - 1. Unlike powers
% of 1/z, this keeps integrators exact and slow poles accurate in single precision.
sections = cast([
    % 1, F: zeros at 27.605 Hz with damping 0.05, poles at 27.605 Hz with damping 0.106
    0.9990283240583657, 0.002031437423306933, 0.00030026871959400116, 0.00397478930657528, 0.00030026871959400116
    % 2, 1/F: zeros at 27.605 Hz with damping 0.106, poles at 27.605 Hz with damping 0.05
    1.000972621014074, 0.003978655270181372, 0.00030056076726054737, 0.0020334132420336175, 0.00030056076726054737
    % 3, post: pole at 423 Hz
    1.7198342430867364, 3.4396684861734728, 0.0, 0.23460255317815173, 0.0
    % 4, post: zero at 80 Hz, pole at 350 Hz
    4.040661775627326, 0.1981263551838066, 0.0, 0.1981263551838066, 0.0
    % 5, post: zero at 46.51 Hz, pole at 300 Hz
    5.980796725816088, 0.17226039908709379, 0.0, 0.17226039908709379, 0.0
    % 6, post: zero at 33.33 Hz, pole at 0 Hz
    1.0104709283144149, 0.02094185662882956, 0.0, 0.0, 0.0
], 'like', e);

% The reset element by the trapezoidal rule.
growth = cast([
    -0.030572769157425937
], 'like', e);
drive = cast([4.923568077106436e-05], 'like', e);
c = cast([310.473712139606], 'like', e);
feedthrough = cast(0.2962962962962963, 'like', e);
keep = cast([0.0], 'like', e);

% The state has two entries for each section, and then the element's. For an entry that
% integrates, winding is the sign with which it moves the actuator.
of_element = 13:13;
winding = cast([0; 0; 0; 0; 0; 0; 0; 0; 0; 0; 1; 0; 0], 'like', e);

% At rest, each state and last the trigger are these factors on e and on the actuator.
resting = cast([
    0.0009716759416318579, 0.0
    0.0019433518832683264, 0.0
    -0.0012608050182463411, 0.0
    -0.0025216100364878436, 0.0
    16.77647182910201, 0.0
    0.0, 0.0
    -57.790472862043124, 0.0
    0.0, 0.0
    -94.6644576920241, 0.0
    0.0, 0.0
    -19.204895864680573, 1.0
    0.0, 0.0
    0.003171648925234961, 0.0
    0.9999999999999976, 0.0
], 'like', e);

% A state below this is set to zero. It would end as a subnormal number, which is slow.
if isa(e, 'single')
    tiny = cast(1e-30, 'like', e);
else
    tiny = cast(1e-200, 'like', e);
end

persistent x carry previous_trigger output fault_count
if isempty(x)
    x = zeros(13, 1, 'like', e);
    carry = zeros(13, 1, 'like', e);
    previous_trigger = zeros(1, 1, 'like', e);
    output = zeros(1, 1, 'like', e);
    fault_count = 0;
end

usable = abs(e) < 32821966309.68805;
if nargin > 1 && start
    given = cast([e; actuator], 'like', e);
    given(~[usable; isfinite(given(2))]) = 0;
    fault_count = double(~isfinite(cast(actuator, 'like', e)));
    given(2) = min(max(given(2), lowest), highest);
    x = resting(1:end - 1, :) * given;
    carry(:) = 0;
    previous_trigger = resting(end, :) * given;
    output = given(2);
end
if ~usable
    fault_count = fault_count + 1;
    faults = fault_count;
    u = min(max(output, lowest), highest);
    return
end

change = zeros(13, 1, 'like', e);

shaped = e;
[shaped, change] = cascade(x, change, sections, 1, 1, shaped); % F
trigger = shaped;

own = x(of_element) + drive * shaped;
if (previous_trigger > 0 && trigger <= 0) || (previous_trigger < 0 && trigger >= 0)
    x(of_element) = x(of_element) + (keep .* own - own);
    own = keep .* own;
end
previous_trigger = trigger;
change(of_element) = drive * (shaped + shaped) + growth * own;
u = feedthrough * shaped + c * own;

[u, change] = cascade(x, change, sections, 2, 2, u); % 1/F
[u, change] = cascade(x, change, sections, 3, 6, u); % post

beyond = cast(u > highest, 'like', e) - cast(u < lowest, 'like', e);
output = u;

% Apply the changes by Kahan's sum, but none that would wind an integrator further beyond a limit.
for k = 1:13
    if ~(beyond * winding(k) * change(k) > 0)
        due = change(k) + carry(k);
        after = x(k) + due;
        carry(k) = due - (after - x(k));
        x(k) = after;
        if abs(after) < tiny
            x(k) = 0;
            carry(k) = 0;
        end
    end
end

if ~isfinite(output + sum(x)) % an overflow, after which the states mean nothing
    x(:) = 0;
    carry(:) = 0;
    previous_trigger(:) = 0;
    output(:) = 0;
    fault_count = fault_count + 1;
end
faults = fault_count;
u = min(max(output, lowest), highest);
end

function [value, change] = cascade(x, change, sections, first, last, value)
% Passes a signal through these sections, and notes their changes.
for k = first:last
    out = sections(k, 1) * value + x(2*k - 1);
    change(2*k - 1) = sections(k, 2) * value - sections(k, 4) * out + x(2*k);
    change(2*k) = sections(k, 3) * value - sections(k, 5) * out;
    value = out;
end
end
