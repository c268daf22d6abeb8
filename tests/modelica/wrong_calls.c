/* Drives the runtime through right and wrong calls. VR_name are the model's value references. */
#include "fmu.c"

static int messages;

static void logger(fmi2ComponentEnvironment environment, fmi2String name, fmi2Status status,
                   fmi2String category, fmi2String format, ...) {
    char text[4096];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    messages++;
}

static const fmi2CallbackFunctions callbacks = {logger, NULL, NULL, NULL, NULL};

#define CHECK(condition) \
    if (!(condition)) fprintf(stderr, "line %d: %s\n", __LINE__, #condition)
#define ACCEPTED(call) CHECK((call) == fmi2OK)
#define REFUSED(call) CHECK((messages = 0, (call) == fmi2Error && messages == 1))
#define VR(...) ((fmi2ValueReference[]){__VA_ARGS__})
#define REALS(...) ((fmi2Real[]){__VA_ARGS__})

static fmi2Component instantiate(fmi2Type type) {
    return fmi2Instantiate("m%s", type, GUID, NULL, &callbacks, fmi2False, fmi2False);
}

static void without_an_instance(void) {
    fmi2Real real;
    CHECK(!fmi2Instantiate("m", fmi2CoSimulation, "{wrong}", NULL, &callbacks, 0, 0));
    CHECK(!fmi2Instantiate("m", fmi2CoSimulation, NULL, NULL, &callbacks, 0, 0));
    CHECK(!fmi2Instantiate(NULL, fmi2CoSimulation, GUID, NULL, &callbacks, 0, 0));
    CHECK(!fmi2Instantiate("m", (fmi2Type)7, GUID, NULL, &callbacks, 0, 0));
    CHECK(!fmi2Instantiate("m", fmi2CoSimulation, GUID, NULL, NULL, 0, 0));
    CHECK(messages == 4);
    CHECK(fmi2DoStep(NULL, 0, 1, 1) == fmi2Error);
    CHECK(fmi2GetReal(NULL, VR(VR_x), 1, &real) == fmi2Error);
    CHECK(fmi2CancelStep(NULL) == fmi2Error);
    fmi2FreeInstance(NULL);
}

static void saved_states(fmi2Component m) {
    fmi2FMUstate state = NULL, copy = NULL;
    fmi2Component other = instantiate(fmi2ModelExchange);
    size_t size;
    REFUSED(fmi2GetFMUstate(m, NULL));
    REFUSED(fmi2SetFMUstate(m, NULL));
    ACCEPTED(fmi2GetFMUstate(m, &state));
    ACCEPTED(fmi2GetFMUstate(m, &state));
    REFUSED(fmi2SetFMUstate(other, state));
    ACCEPTED(fmi2SerializedFMUstateSize(m, state, &size));
    fmi2Byte *bytes = malloc(size);
    REFUSED(fmi2SerializeFMUstate(m, state, bytes, size - 1));
    ACCEPTED(fmi2SerializeFMUstate(m, state, bytes, size));
    REFUSED(fmi2DeSerializeFMUstate(m, bytes, size - 1, &copy));
    bytes[size / 2] ^= 1;
    REFUSED(fmi2DeSerializeFMUstate(m, bytes, size, &copy));
    bytes[size / 2] ^= 1;
    ACCEPTED(fmi2DeSerializeFMUstate(m, bytes, size, &copy));
    ACCEPTED(fmi2SetFMUstate(m, copy));
    ACCEPTED(fmi2FreeFMUstate(m, &copy));
    ACCEPTED(fmi2FreeFMUstate(m, &state));
    ACCEPTED(fmi2FreeFMUstate(m, &state));
    free(bytes);
    fmi2FreeInstance(other);
}

static void cosimulation(void) {
    fmi2Component m = instantiate(fmi2CoSimulation);
    fmi2Real reals[2];
    fmi2Integer integer = 3;
    fmi2Boolean boolean = fmi2False;
    fmi2String text = "";
    REFUSED(fmi2DoStep(m, 0, 1, 1));
    REFUSED(fmi2GetReal(m, VR(VR_x), 1, reals));
    REFUSED(fmi2ExitInitializationMode(m));
    REFUSED(fmi2SetupExperiment(m, fmi2True, -1, 0, fmi2False, 0));
    REFUSED(fmi2SetupExperiment(m, fmi2False, 0, NAN, fmi2False, 0));
    ACCEPTED(fmi2SetReal(m, VR(VR_rate), 1, REALS(1e8)));
    ACCEPTED(fmi2SetInteger(m, VR(VR_count), 1, &integer));
    ACCEPTED(fmi2EnterInitializationMode(m));
    REFUSED(fmi2SetReal(m, VR(VR_twice), 1, REALS(1)));
    ACCEPTED(fmi2ExitInitializationMode(m));

    REFUSED(fmi2GetReal(m, VR(N_VARIABLES), 1, reals));
    REFUSED(fmi2GetReal(m, VR(0xffffffff), 1, reals));
    REFUSED(fmi2GetReal(m, VR(VR_count), 1, reals));
    REFUSED(fmi2GetReal(m, NULL, 1, reals));
    REFUSED(fmi2GetReal(m, VR(VR_x), 1, NULL));
    ACCEPTED(fmi2GetReal(m, NULL, 0, NULL));
    REFUSED(fmi2GetInteger(m, VR(VR_x), 1, &integer));
    REFUSED(fmi2GetString(m, VR(VR_x), 1, &text));
    REFUSED(fmi2SetString(m, VR(VR_u), 1, &text));
    REFUSED(fmi2SetBoolean(m, VR(VR_on), 1, &boolean));
    REFUSED(fmi2SetReal(m, VR(VR_k), 1, REALS(1)));
    REFUSED(fmi2SetReal(m, VR(VR_x), 1, REALS(1)));
    REFUSED(fmi2SetReal(m, VR(VR_u, VR_w), 2, REALS(5, NAN)));
    REFUSED(fmi2SetReal(m, VR(VR_u, VR_looped), 2, REALS(5, 1)));
    ACCEPTED(fmi2GetReal(m, VR(VR_u), 1, reals));
    CHECK(reals[0] == 1);
    REFUSED(fmi2GetDirectionalDerivative(m, VR(VR_looped), 1, VR(VR_k), 1, REALS(1), reals));
    ACCEPTED(fmi2GetDirectionalDerivative(m, VR(VR_looped), 1, VR(VR_u), 1, REALS(1), reals));

    REFUSED(fmi2DoStep(m, 0, 0, 1));
    REFUSED(fmi2DoStep(m, 0, -1, 1));
    REFUSED(fmi2DoStep(m, 0, NAN, 1));
    REFUSED(fmi2DoStep(m, 0, INFINITY, 1));
    REFUSED(fmi2DoStep(m, 0.5, 1, 1));
    REFUSED(fmi2SetTime(m, 1));
    REFUSED(fmi2GetDerivatives(m, reals, 2));
    REFUSED(fmi2SetRealInputDerivatives(m, VR(VR_u), 1, &integer, reals));
    ACCEPTED(fmi2DoStep(m, 0, 60, 1)); /* stiff, and across a switch */
    ACCEPTED(fmi2GetReal(m, VR(VR_x, VR_fast), 2, reals));
    CHECK(fabs(reals[0] - 30) < 1e-7 && fabs(reals[1] - 30) < 1e-6);
    saved_states(m);
    REFUSED(fmi2DoStep(m, 60, 60, 1)); /* the assertion */
    REFUSED(fmi2DoStep(m, 60, 1, 1));
    ACCEPTED(fmi2GetRealStatus(m, fmi2LastSuccessfulTime, reals));
    CHECK(fabs(reals[0] - (50 + 100. / 3)) < 1e-6);

    ACCEPTED(fmi2Reset(m));
    ACCEPTED(fmi2EnterInitializationMode(m));
    ACCEPTED(fmi2ExitInitializationMode(m));
    ACCEPTED(fmi2GetInteger(m, VR(VR_count), 1, &integer));
    CHECK(integer == 1);
    ACCEPTED(fmi2Terminate(m));
    REFUSED(fmi2DoStep(m, 0, 1, 1));
    REFUSED(fmi2SetReal(m, VR(VR_u), 1, REALS(1)));
    fmi2FreeInstance(m);
}

static void model_exchange(void) {
    fmi2Component m = instantiate(fmi2ModelExchange);
    fmi2Real reals[2], indicators[N_INDICATORS + 1];
    fmi2EventInfo info;
    fmi2Boolean event, end;
    ACCEPTED(fmi2EnterInitializationMode(m));
    ACCEPTED(fmi2GetEventIndicators(m, indicators, N_INDICATORS));
    ACCEPTED(fmi2ExitInitializationMode(m));
    REFUSED(fmi2DoStep(m, 0, 1, 1));
    REFUSED(fmi2NewDiscreteStates(m, NULL));
    REFUSED(fmi2CompletedIntegratorStep(m, 1, &event, &end));
    ACCEPTED(fmi2NewDiscreteStates(m, &info));
    ACCEPTED(fmi2EnterContinuousTimeMode(m));
    REFUSED(fmi2SetContinuousStates(m, reals, 3));
    REFUSED(fmi2SetContinuousStates(m, NULL, 2));
    REFUSED(fmi2GetDerivatives(m, reals, 1));
    REFUSED(fmi2GetEventIndicators(m, indicators, N_INDICATORS + 1));
    ACCEPTED(fmi2GetNominalsOfContinuousStates(m, reals, 2));
    ACCEPTED(fmi2SetTime(m, 51));
    ACCEPTED(fmi2CompletedIntegratorStep(m, 1, &event, &end));
    CHECK(event && !end);
    ACCEPTED(fmi2SetContinuousStates(m, REALS(1, NAN), 2));
    REFUSED(fmi2GetDerivatives(m, reals, 2));
    fmi2FreeInstance(m);
}

int main(void) {
    without_an_instance();
    cosimulation();
    model_exchange();
    puts("done");
    return 0;
}
